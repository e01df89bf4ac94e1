package link

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/link/internal/ethtool"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

// Apply gives a live interface every setting of the file but its names and properties.
// What the interface already has is not sent. A setting that is refused is logged, and the rest apply.
func (f *File) Apply(i *Interface, scheme naming.Scheme, log logger.Logger) {
	if !i.IsLive() {
		return
	}
	a := applier{f, i, log}
	a.medium()
	a.wakeOnLAN()
	a.offloads()
	for _, g := range [...]group{channels, rings, pause, coalescing, energy} {
		a.block(g)
	}
	a.hardwareAddress(scheme)
	a.routeSettings()
	a.virtualFunctions()
	a.packetSteering()
	a.interruptAffinity()
	i.device.ForgetAttrs()
}

type applier struct {
	*File
	iface *Interface
	log   logger.Logger
}

// check logs a setting that failed.
func (a *applier) check(keys string, err error) {
	if err == nil {
		return
	}
	level := logger.Warning
	if a.iface.IsLive() && !a.iface.kernel.IsNamed(a.iface.index, a.iface.name) {
		level = logger.Debug // It went away or was renamed, and another event will say so.
	}
	a.log.Log(level, a.Path, ": cannot apply ", keys, "=: ", err.Error())
}

func (f *File) negotiates() bool {
	on, _ := f.number(ownGroup, negotiateSlot)
	return on != 0 || f.advertise != ethtool.Modes{}
}

func (f *File) forcesMedium() bool {
	return f.mediumField(speedSlot) != ethtool.Keep || f.mediumField(duplexSlot) != ethtool.Keep || f.mediumField(portSlot) != ethtool.Keep
}

func (f *File) mediumField(slot uint8) int {
	if n, ok := f.number(ownGroup, slot); ok {
		return int(n &^ (1 << 31))
	}
	return ethtool.Keep
}

func (a *applier) medium() {
	m := ethtool.Medium{
		Duplex: ethtool.Keep, Port: ethtool.Keep, Advertise: a.advertise,
		Negotiate: a.mediumField(negotiateSlot), Crossover: a.mediumField(crossoverSlot),
	}
	switch {
	case a.negotiates():
		m.Negotiate = 1
	case a.forcesMedium():
		m.Megabits, _ = a.number(ownGroup, speedSlot)
		m.Negotiate, m.Duplex, m.Port = 0, a.mediumField(duplexSlot), a.mediumField(portSlot)
	case m.Negotiate == ethtool.Keep && m.Crossover == ethtool.Keep:
		return
	}
	a.check("BitsPerSecond=, Duplex=, Port=, AutoNegotiation=, Advertise= or MDI", a.iface.ethtool().SetMedium(m))
}

func (a *applier) wakeOnLAN() {
	modes, given := a.number(ownGroup, wakeSlot)
	password := ""
	if a.wakePassword != "" || modes&ethtool.WakeSecurely != 0 {
		var err error
		password, err = a.readWakePassword()
		a.check("WakeOnLanPassword", err)
	}
	if password != "" {
		modes |= ethtool.WakeSecurely
	}
	if given || password != "" {
		a.check("WakeOnLan", a.iface.ethtool().Wake(modes, !given, password))
	}
}

// readWakePassword returns the six bytes that the file gives, or points to, or that are in a credential.
func (f *File) readWakePassword() (password string, err error) {
	source := f.wakePassword
	for _, name := range [...]string{rawfs.Base(f.Path) + ".wol.password", "wol.password"} {
		if source == "" {
			source = f.config.credential(name)
		}
	}
	if password = source; source == "" {
		return "", nil
	}
	if source[0] == '/' {
		if f.wakePassword != "" {
			source = f.config.host.Roots.Top + source
		}
		if password, err = conffile.Read(source); err == unix.ENXIO {
			password, err = readSocket(source)
		}
		if err != nil {
			return "", errors.New(source + ": " + err.Error())
		}
	}
	if password, _ = parseAddress(text.Trim(password)); len(password) != ethernetLength {
		return "", errors.New(source + " does not hold six bytes written like a MAC address")
	}
	return password, nil
}

// readSocket returns the short answer of a stream socket, which has five seconds for each step.
func readSocket(path string) (string, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer rawfs.Close(fd)
	for _, option := range [...]int{unix.SO_SNDTIMEO, unix.SO_RCVTIMEO} {
		if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, option, &unix.Timeval{Sec: 5}); err != nil {
			return "", err
		}
	}
	if err := unix.Connect(fd, &unix.SockaddrUnix{Name: path}); err != nil {
		return "", err
	}
	var answer [32]byte
	for length := 0; ; {
		n, err := unix.Read(fd, answer[length:])
		if length += max(n, 0); err != unix.EINTR && (n <= 0 || length == len(answer)) {
			return string(answer[:length]), err
		}
	}
}

func (a *applier) offloads() {
	var switches []ethtool.Switch
	for _, n := range a.numbers {
		if n.key.group == offloadGroup {
			switches = append(switches, ethtool.Switch{Name: n.key.words, On: n.value != 0})
		}
	}
	if len(switches) == 0 {
		return
	}
	a.iface.ethtool().Switch(switches)
	for _, n := range a.numbers {
		if n.key.group == offloadGroup {
			a.check(n.key.name, switches[0].Err)
			switches = switches[1:]
		}
	}
}

func (a *applier) block(g group) {
	var changes []ethtool.Change
	for _, n := range a.numbers {
		if n.key.group == g {
			changes = append(changes, ethtool.Change{Word: n.key.slot, Value: n.value})
		}
	}
	if len(changes) == 0 {
		return
	}
	a.iface.ethtool().Change(ethtool.Block(g), changes)
	for _, n := range a.numbers {
		if n.key.group == g {
			a.check(n.key.name, changes[0].Err)
			changes = changes[1:]
		}
	}
}

func (a *applier) hardwareAddress(scheme naming.Scheme) {
	a.iface.device.ForgetAttrs() // A program may have set the address since the rules began.
	var scratch [netif.MaxAddress]byte
	address, err := a.newAddress(scratch[:0], a.iface, scheme, a.log)
	if len(address) > 0 {
		if a.log.Enabled(logger.Debug) {
			a.log.Debug("setting the MAC address to ", formatAddress(address))
		}
		err = a.iface.kernel.SetAddress(a.iface.index, address)
	}
	if a.address != "" {
		a.check("MACAddress", err)
	} else {
		a.check("MACAddressPolicy", err)
	}
}

func (a *applier) routeSettings() {
	i := a.iface
	if a.alias != "" && a.alias != i.state().Alias {
		a.check("Alias", i.kernel.Set(i.index, []byte(a.alias), unix.IFLA_IFALIAS))
	}
	for _, n := range a.numbers {
		attribute := uint16(n.key.slot)
		if n.key.group != routeGroup || i.hasNumber(attribute, n.value) {
			continue
		}
		err := i.kernel.Set(i.index, binary.NativeEndian.AppendUint32(nil, n.value), attribute)
		if err == nil && (attribute == unix.IFLA_NUM_TX_QUEUES || attribute == unix.IFLA_NUM_RX_QUEUES) {
			// Kernels accept this and do nothing, which should not pass unsaid.
			if i.described = nil; !i.hasNumber(attribute, n.value) {
				err = errors.New("the kernel fixed the number when it made the interface; try TxChannels=, RxChannels= or CombinedChannels=")
			}
		}
		a.check(n.key.name, err)
	}
}

func (i *Interface) hasNumber(attribute uint16, value uint32) bool {
	present, known := i.state().Number(attribute)
	return known && present == value
}

package link

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/link/internal/ethtool"
	"github.com/udevbox/udevbox/link/netif"
)

// Device is an interface's directory in sysfs, with its properties. A *device.Device is one.
type Device interface {
	IfIndex() int
	DevPath() string
	DevType() string
	SysName() string
	LookupProperty(key string) (string, bool)
	Attr(name string) string
	WriteAttr(name, value string) error
	ForgetAttrs()
	ReadLink(name string) string
	List(name string) []rawfs.Entry
}

// Interface is a network interface during one event. It learns each fact when that is first needed.
type Interface struct {
	device Device
	kernel *netif.Kernel // nil unless the kernel has this very interface
	index  int
	name   string

	driver, permanent           string
	knowsDriver, knowsPermanent bool
	onboardWithheld             bool
	hardware                    uint16
	ethernet                    [ethernetLength]byte
	described                   *netif.State
}

// Inspect returns the interface that d stands for.
//
// The kernel is asked about it, and told to change it, only if its interface with d's index has d's name.
// If not, or with a nil kernel, all facts come from d.
func Inspect(d Device, kernel *netif.Kernel) Interface {
	i := Interface{device: d, index: d.IfIndex(), name: rawfs.Base(d.DevPath())}
	if kernel != nil && kernel.IsNamed(i.index, i.name) {
		var err error
		if i.hardware, i.ethernet, err = kernel.Hardware(i.name); err == nil {
			i.kernel = kernel
			return i
		}
	}
	hardware, _ := strconv.ParseUint(d.Attr("type"), 10, 16)
	i.hardware = uint16(hardware)
	return i
}

// IsLive reports whether the kernel has this interface under this name, so that it can be changed.
func (i *Interface) IsLive() bool { return i.kernel != nil }

func (i *Interface) property(key string) string {
	value, _ := i.device.LookupProperty(key)
	return value
}

func (i *Interface) ethtool() ethtool.Driver {
	return ethtool.Driver{Kernel: i.kernel, Interface: i.name}
}

// Driver returns ID_NET_DRIVER if the device has it, else the name that the driver gives itself, else "".
func (i *Interface) Driver() string {
	if !i.knowsDriver {
		i.knowsDriver = true
		if i.driver = i.property("ID_NET_DRIVER"); i.driver == "" && i.IsLive() {
			i.driver = i.ethtool().Name()
		}
	}
	return i.driver
}

// boundDriver is Driver, but falls back on sysfs.
func (i *Interface) boundDriver() string {
	if driver := i.Driver(); driver != "" {
		return driver
	}
	return rawfs.Base(i.device.ReadLink("device/driver"))
}

// state is empty for an interface that cannot be asked.
func (i *Interface) state() *netif.State {
	if i.described == nil && i.IsLive() {
		i.described, _ = i.kernel.State(i.index)
	}
	if i.described == nil {
		i.described = new(netif.State)
	}
	return i.described
}

// address returns the present hardware address, in bytes.
func (i *Interface) address() string {
	switch {
	case !i.IsLive():
		address, _ := parseAddress(i.device.Attr("address"))
		return address
	case i.hardware == unix.ARPHRD_ETHER:
		return string(i.ethernet[:])
	}
	return string(i.state().Address)
}

// The values of the attribute addr_assign_type.
const (
	addressFromHardware = "0"
	addressFromChance   = "1"
	addressFromAnother  = "2"
	addressFromProgram  = "3"
)

func (i *Interface) hasDriver(pattern string) bool { return glob.Match(pattern, i.boundDriver()) }

func (i *Interface) isUp() bool {
	if i.IsLive() {
		return i.kernel.IsUp(i.name)
	}
	flags, _ := strconv.ParseUint(i.device.Attr("flags"), 0, 32)
	return flags&unix.IFF_UP != 0
}

// hasPorts reports whether the interface is the master of another, as a bridge or a bond may be.
func (i *Interface) hasPorts() bool {
	if i.Driver() == "veth" { // It cannot have any, and there may be thousands.
		return false
	}
	for _, entry := range i.device.List(".") {
		if strings.HasPrefix(entry.Name, "lower_") && rawfs.Base(i.device.ReadLink(entry.Name+"/master")) == i.name {
			return true
		}
	}
	return false
}

func (i *Interface) permanentAddress() string {
	if !i.knowsPermanent {
		i.knowsPermanent = true
		if i.IsLive() {
			i.permanent = i.ethtool().PermanentAddress()
		} else if i.device.Attr("addr_assign_type") == addressFromHardware {
			i.permanent = i.address()
		}
	}
	return i.permanent
}

// hardwareNames are the kernel's ARPHRD types.
const hardwareNames = " 0=netrom 1=ether 2=eether 3=ax25 4=pronet 5=chaos 6=ieee802 7=arcnet 8=appletlk 15=dlci 19=atm" +
	" 23=metricom 24=ieee1394 27=eui64 32=infiniband 256=slip 257=cslip 258=slip6 259=cslip6 260=rsrvd 264=adapt" +
	" 270=rose 271=x25 272=hwx25 280=can 290=mctp 512=ppp 513=cisco 516=lapb 517=ddcmp 518=rawhdlc 519=rawip" +
	" 768=tunnel 769=tunnel6 770=frad 771=skip 772=loopback 773=localtlk 774=fddi 775=bif 776=sit 777=ipddp" +
	" 778=ipgre 779=pimreg 780=hippi 781=ash 782=econet 783=irda 784=fcpp 785=fcal 786=fcpl 787=fcfabric" +
	" 800=ieee802_tr 801=ieee80211 802=ieee80211_prism 803=ieee80211_radiotap 804=ieee802154" +
	" 805=ieee802154_monitor 820=phonet 821=phonet_pipe 822=caif 823=ip6gre 824=netlink 825=6lowpan" +
	" 826=vsockmon 65534=none 65535=void"

// typeName returns what Type= matches.
func (i *Interface) typeName() string {
	if devType := i.device.DevType(); devType != "" {
		return devType
	}
	_, name, _ := strings.Cut(hardwareNames, " "+strconv.Itoa(int(i.hardware))+"=")
	name, _, _ = strings.Cut(name, " ")
	return name
}

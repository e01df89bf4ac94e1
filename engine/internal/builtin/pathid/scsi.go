package pathid

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// unit is a SCSI logical unit. Each of its methods for a transport returns a component, or "" if sysfs lacks a fact.
type unit struct {
	*device.Device
	ident.SCSIAddress
}

func (w *walk) scsi(d *device.Device) *device.Device {
	address, ok := ident.ParseSCSIAddress(rawfs.Base(d.DevPath()))
	if !ok {
		return d
	}
	if id, ok := d.LookupAttr("ieee1394_id"); ok {
		w.proven |= rooted
		w.add("ieee1394-0x" + id)
		return topOfBus(d)
	}
	u, component := unit{d, address}, ""
	// SCSI has no subsystem for each transport, so the directories above tell which one it is.
	switch path := d.DevPath(); {
	case strings.Contains(path, "/rport-"):
		w.proven |= rooted
		component = u.fibreChannel()
	case strings.Contains(path, "/end_device-"):
		w.proven |= rooted
		component = u.sas()
	case strings.Contains(path, "/session"):
		w.proven |= rooted
		component = u.iscsi()
	case strings.Contains(path, "/ata"):
		if port := u.ataPort(); port != "" {
			w.ataCompat = prepend(port, w.ataCompat)
			component = port + u.ataDrive()
		}
	case strings.Contains(path, "/vmbus_"):
		component = u.hyperV(37)
	case strings.Contains(path, "/VMBUS"):
		component = u.hyperV(38)
	default:
		d = u.above("host")
		component = u.plain(d)
	}
	if component == "" {
		return nil
	}
	w.add(component)
	return d
}

// above returns the nearest ancestor whose name starts with prefix, or nil.
func (u unit) above(prefix string) *device.Device {
	d := u.Parent()
	for d != nil && !strings.HasPrefix(rawfs.Base(d.DevPath()), prefix) {
		d = d.Parent()
	}
	return d
}

func parent(d *device.Device) *device.Device {
	if d == nil {
		return nil
	}
	return d.Parent()
}

// twinAttr reads an attribute of the device that has d's name in a transport class. d may be nil.
func twinAttr(d *device.Device, class, attr string) (string, bool) {
	if d == nil {
		return "", false
	}
	return classAttr(d.Tree(), class, rawfs.Base(d.DevPath()), attr)
}

// classAttr lets the kernel follow the class's link, which is cheaper than finding the device first.
func classAttr(tree *device.Tree, class, name, attr string) (string, bool) {
	return tree.At("/class/" + class + "/" + name).LookupAttr(attr)
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

// lun gives a number past 255 as the eight bytes that travel on the wire.
func (u unit) lun() string {
	if u.LUN < 256 {
		return "-lun-" + decimal(u.LUN)
	}
	return "-lun-0x" + ident.Hex(u.LUN&0xffff, 4) + ident.Hex(u.LUN>>16&0xffff, 4) + "00000000"
}

func (u unit) fibreChannel() string {
	port, ok := twinAttr(u.above("target"), "fc_transport", "port_name")
	if !ok {
		return ""
	}
	return "fc-" + port + u.lun()
}

func (u unit) sas() string {
	end := parent(u.above("target"))
	port := parent(end)
	width, ok := twinAttr(port, "sas_port", "num_phys")
	if !ok {
		return ""
	}
	if width != "1" { // No one phy stands for a wide port.
		if address, ok := twinAttr(end, "sas_device", "sas_address"); ok {
			return "sas-" + address + u.lun()
		}
		return ""
	}
	phy, ok := twinAttr(end, "sas_device", "phy_identifier")
	if !ok {
		return ""
	}
	if expander, ok := twinAttr(parent(port), "sas_device", "sas_address"); ok {
		return "sas-exp" + expander + "-phy" + phy + u.lun()
	}
	return "sas-phy" + phy + u.lun()
}

func (u unit) iscsi() string {
	session := u.above("session")
	target, ok := twinAttr(session, "iscsi_session", "targetname")
	if !ok {
		return ""
	}
	connection := "connection" + session.SysNum() + ":0"
	address, hasAddress := classAttr(u.Tree(), "iscsi_connection", connection, "persistent_address")
	port, hasPort := classAttr(u.Tree(), "iscsi_connection", connection, "persistent_port")
	if !hasAddress || !hasPort {
		return ""
	}
	return "ip-" + address + ":" + port + "-iscsi-" + target + u.lun()
}

func (u unit) ataPort() string {
	number, ok := twinAttr(parent(u.above("host")), "ata_port", "port_no")
	if !ok {
		return ""
	}
	return "ata-" + number
}

// ataDrive tells the drives of a port apart: by bus behind a port multiplier, else as master and slave.
func (u unit) ataDrive() string {
	if u.Bus != 0 {
		return "." + decimal(u.Bus) + ".0"
	}
	return "." + decimal(u.Target)
}

// hyperV names the controller by its GUID, which must stand in braces that span size bytes.
func (u unit) hyperV(size int) string {
	controller := parent(u.above("host"))
	if controller == nil {
		return ""
	}
	guid := controller.Attr("device_id")
	if len(guid) < size || guid[0] != '{' || guid[size-1] != '}' {
		return ""
	}
	return "vmbus-" + strings.ReplaceAll(guid[1:size-1], "-", "") + u.lun()
}

// plain counts hosts from the controller's first, as the kernel numbers them in the order of probing.
func (u unit) plain(host *device.Device) string {
	if host == nil {
		return ""
	}
	first := u.Host
	if first > 0 { // Nothing comes before host 0.
		for _, entry := range host.List("..") {
			if digits, ok := strings.CutPrefix(entry.Name, "host"); ok && entry.Type != unix.DT_REG {
				if n, err := strconv.ParseUint(digits, 10, 31); err == nil {
					first = min(first, n)
				}
			}
		}
	}
	return "scsi-" + decimal(u.Host-first) + ":" + decimal(u.Bus) + ":" + decimal(u.Target) + ":" + decimal(u.LUN)
}

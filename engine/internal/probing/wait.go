package probing

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// followUp is how long after a device the next one of the same scan may come, such as a disk's second namespace.
const followUp = 100 * time.Millisecond

// Wait works out, from the kernel's events, how long disks may still appear. Times count from any fixed moment.
type Wait struct {
	Tree *device.Tree
	// Quiet is how long a bus has that does not tell when its scan is over.
	Quiet time.Duration

	Until        time.Duration // whatever sysfs shows
	untilIfEmpty time.Duration // while a controller has found nothing
}

// Observe takes in an event.
func (w *Wait) Observe(event string, now time.Duration) {
	action, subsystem := uevent.Value(event, "ACTION"), uevent.Value(event, "SUBSYSTEM")
	if action != "add" && action != "bind" || isWordOf("module drivers net queues ptp mdio_bus ieee80211 rfkill", subsystem) {
		return
	}
	modalias := uevent.Value(event, "MODALIAS")
	if action == "bind" && kindOf(modalias) == network {
		return
	}
	w.Until, w.untilIfEmpty = max(w.Until, now+min(followUp, w.Quiet)), max(w.untilIfEmpty, now+w.Quiet)
	devPath := uevent.Value(event, "DEVPATH")
	if subsystem == "scsi_host" && strings.Contains(devPath, "/usb") {
		w.untilIfEmpty = max(w.untilIfEmpty, now+w.usbStorageDelay()+w.Quiet)
	}
	var isSilent bool
	if action == "bind" {
		// On a board, one driver frees another's deferred probe, which may then train a link for a second.
		isSilent = strings.HasPrefix(modalias, "of:") || subsystem == "pci" && kindOf(modalias) == hostAdapter
	} else {
		isHub := uevent.Value(event, "DEVTYPE") == "usb_device" && strings.HasPrefix(uevent.Value(event, "TYPE"), "9/")
		isSilent = isHub || subsystem == "scsi" && !scansInOneGo(devPath) ||
			isWordOf("firewire thunderbolt memstick_host vmbus xen ccw nd ubi mtd", subsystem)
	}
	if isSilent {
		w.Until = max(w.Until, now+w.Quiet)
	}
}

func isWordOf(words, word string) bool {
	for candidate := range strings.SplitSeq(words, " ") {
		if candidate == word {
			return true
		}
	}
	return false
}

// scansInOneGo tells a SCSI host that looks for all its targets at once from one whose fabric reports them over time.
func scansInOneGo(devPath string) bool {
	return strings.Contains(devPath, "/ata") || strings.Contains(devPath, "/virtio") || strings.Contains(devPath, "/usb")
}

// usbStorageDelay returns how long that driver lets a device settle. Since Linux 6.11 it may be given as "100ms".
func (w *Wait) usbStorageDelay() time.Duration {
	setting, _ := w.Tree.Sys().ReadFile(32, "module/usb_storage/parameters/delay_use")
	number, isMilli := strings.CutSuffix(text.Trim(setting), "ms")
	delay, _ := strconv.ParseUint(number, 10, 32)
	if isMilli {
		return time.Duration(delay) * time.Millisecond
	}
	return time.Duration(delay) * time.Second
}

// Pending returns a device from which a disk may still come, or "".
func (w *Wait) Pending(now time.Duration) string {
	mayBeEmpty := now < w.untilIfEmpty
	for _, devPath := range w.Tree.Members("nvme") {
		controller := w.Tree.At(devPath)
		if isWordOf("new connecting resetting", controller.Attr("state")) || mayBeEmpty && !hasChild(controller, "nvme") {
			return devPath
		}
	}
	for _, devPath := range w.Tree.Members("scsi") {
		d := w.Tree.At(devPath)
		if isWordOf("sd sr", d.Driver()) && !d.HasFile("block") { // It is spinning up.
			return devPath
		}
		// An empty SATA port is usual, and has been probed by the time that its module is loaded.
		if mayBeEmpty && strings.HasPrefix(d.SysName(), "host") && !strings.Contains(devPath, "/ata") && !hasChild(d, "target") {
			return devPath
		}
	}
	if !mayBeEmpty {
		return ""
	}
	for _, devPath := range w.Tree.Members("mmc_host") {
		if !hasChild(w.Tree.At(devPath), "mmc") {
			return devPath
		}
	}
	for _, devPath := range w.Tree.Members("block") { // The kernel announces a disk once it has read the partition table.
		if d := w.Tree.At(devPath); d.HasNode() && !d.IsInitialized() {
			return devPath
		}
	}
	return ""
}

func hasChild(d *device.Device, prefix string) bool {
	return slices.ContainsFunc(d.List("."), func(entry rawfs.Entry) bool { return strings.HasPrefix(entry.Name, prefix) })
}

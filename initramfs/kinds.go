package initramfs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// A kind is a group of modules that an image can ask for by one word.
type kind struct {
	name string
	// Both are patterns of paths below the kernel's source tree, with spaces between.
	paths, except string
}

func kinds() []kind {
	// These lead to disks and network cards on many machines, whatever their drivers are.
	const buses = "drivers/virtio/virtio_pci* drivers/virtio/virtio_mmio* drivers/s390/virtio/* drivers/pci/controller/* "
	return []kind{
		{
			name: "storage",
			paths: buses + "drivers/ata/* drivers/block/* drivers/cdrom/* drivers/message/fusion/* drivers/misc/cardreader/* " +
				"drivers/mmc/* drivers/nvdimm/* drivers/nvme/host/* drivers/s390/block/* drivers/s390/scsi/* drivers/scsi/* " +
				"drivers/ufs/* drivers/usb/storage/*",
			// Disks over a network need programs that set them up. The rest are for testing.
			except: "*/aoe/* */drbd/* */nbd.* */rbd.* */rnbd/* */xen-blkback/* */nvme-rdma.* */nvme-tcp.* */nvme-fc.* " +
				"*/bnx2fc/* */bnx2i/* */cxgbi/* */fcoe/* */qedf/* */qedi/* */iscsi_tcp.* */tcm_* */null_blk* */scsi_debug.*",
		},
		{
			name: "net",
			paths: buses + "drivers/net/ethernet/* drivers/net/hyperv/* drivers/net/mdio/* drivers/net/phy/* drivers/net/usb/* " +
				"drivers/net/virtio_net* drivers/net/vmxnet3/* drivers/net/xen-netfront* drivers/s390/net/*",
			except: "*/mlxsw/* */prestera/*", // These drive switches, and name very large firmware.
		},
		{name: "wireless", paths: "drivers/net/wireless/*"},
		{name: "usb", paths: "drivers/usb/host/* drivers/usb/dwc2/* drivers/usb/dwc3/* drivers/usb/chipidea/* drivers/usb/storage/* " +
			"drivers/usb/serial/* drivers/usb/class/cdc-acm*"},
		{name: "input", paths: "drivers/hid/* drivers/input/evdev* drivers/input/keyboard/* drivers/input/mouse/* drivers/input/serio/* " +
			"drivers/virtio/virtio_input*"},
		{name: "fs", paths: "fs/btrfs/* fs/efivarfs/* fs/erofs/* fs/exfat/* fs/ext2/* fs/ext4/* fs/f2fs/* fs/fat/* fs/isofs/* " +
			"fs/ntfs3/* fs/overlayfs/* fs/squashfs/* fs/udf/* fs/xfs/*"},
	}
}

func findKind(name string) (kind, bool) {
	all := kinds()
	if i := slices.IndexFunc(all, func(k kind) bool { return k.name == name }); i >= 0 {
		return all[i], true
	}
	return kind{}, false
}

func unknownKind(name string) error {
	var names []string
	for _, k := range kinds() {
		names = append(names, k.name)
	}
	if near := text.Nearest(name, names); near != "" {
		return fmt.Errorf("no kind of module %q; did you mean %q?", name, near)
	}
	return fmt.Errorf("no kind of module %q; choose from %s", name, strings.Join(names, ", "))
}

func (k kind) holds(file string) bool {
	anyFits := func(patterns string) bool {
		return slices.ContainsFunc(strings.Fields(patterns), func(pattern string) bool { return glob.Match(pattern, file) })
	}
	return anyFits(k.paths) && !anyFits(k.except)
}

// ofKind returns the modules of a kind. A driver from DKMS, which lies elsewhere, counts as the one that it replaces.
func (s *moduleSet) ofKind(k kind) (names []string) {
	for _, index := range []string{"modules.dep", "modules.order"} {
		for _, words := range s.indexes[index] {
			if name := moduleName(words[0]); s.files[name] != nil && k.holds(strings.TrimPrefix(words[0], "kernel/")) {
				names = append(names, name)
			}
		}
	}
	return names
}

// companions returns the modules that another is of little use without, though no index says so:
// a SCSI controller gives no disk without sd_mod, and FAT cannot be mounted without its character sets.
func companions(name string) []string {
	switch name {
	case "scsi_mod", "libata":
		return []string{"sd_mod", "sr_mod"}
	case "mmc_core":
		return []string{"mmc_block"}
	case "hid":
		return []string{"hid_generic"}
	case "fat":
		return []string{"nls_cp437", "nls_ascii", "nls_iso8859_1", "nls_utf8"}
	case "exfat", "isofs", "ntfs3", "udf":
		return []string{"nls_utf8"}
	}
	return nil
}

package blkid

import (
	"runtime"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/version"
)

// From the Discoverable Partitions Specification and the Boot Loader Interface.
const (
	TypeESP          = "c12a7328-f81f-11d2-ba4b-00a0c93ec93b"
	TypeExtendedBoot = "bc13c2ff-59e6-4262-a352-b275fd6f7172"
	FlagNoAuto       = 1 << 63
	// NameUnused marks a partition that waits for an update to fill it.
	NameUnused = "_empty"

	loaderVariable = "/firmware/efi/efivars/LoaderDevicePartUUID-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f"
)

// nativeRootType returns the type of a root partition for this processor.
func nativeRootType() string {
	switch runtime.GOARCH {
	case "amd64":
		return "4f68bce3-e8cd-4db1-96e7-fbcaf984b709"
	case "386":
		return "44479540-f297-41b2-9af7-d131d5f0458a"
	case "arm":
		return "69dad710-2ce4-4e3c-b16c-21a1d49abed3"
	case "arm64":
		return "b921b045-1df0-41c3-af44-4c6f280d3fae"
	case "loong64":
		return "77055800-792c-4f94-b39a-98c91b762bb6"
	case "mipsle":
		return "37c58c8a-d913-4156-a25f-48b1b64e07f0"
	case "mips64le":
		return "700bda43-7a34-4507-b179-eeb93d7a7ca3"
	case "ppc64":
		return "912ade1d-a839-4913-8964-a10eee08fbd2"
	case "ppc64le":
		return "c31c45e6-3f39-412e-80fb-4809c4980599"
	case "riscv64":
		return "72ec70a6-cf74-40e6-bd49-4bda08e8f224"
	case "s390x":
		return "5eead9a9-fe09-4a1e-a1d7-520d00531306"
	}
	return ""
}

// exportGPT sets the ID_PART_GPT_* properties of a disk. isNative says that it has a sound table for its own size of sector.
func exportGPT(c *builtin.Call, v *volume, isNative bool) {
	sectorSize := gptSectorSize(v)
	if sectorSize != 0 {
		c.Set("ID_PART_GPT_SECTOR_SIZE", decimal(sectorSize))
	} else if !isNative {
		return
	}
	loader := loaderPartition(c)
	if isNative && v.whole {
		exportAutoRoot(c, v, loader)
	}
	// Where the kernel cannot make the boot disk's partitions, systemd puts a loop device on top of it.
	if !edition.Small && loader != "" && sectorSize != 0 && (sectorSize != v.sector() || !ScansPartitions(c.Device)) {
		v.sectorSize = sectorSize
		if booted, _ := searchBootDisk(v, loader); booted {
			c.Set("ID_PART_GPT_AUTO_ROOT_DISK_NEEDS_LOOP", "1")
		}
	}
}

// loaderPartition returns the UUID of the partition that the EFI boot loader was started from, or "".
func loaderPartition(c *builtin.Call) string {
	variable, err := rawfs.CWD.ReadFile(kib, c.Roots.Sys, loaderVariable)
	if err != nil || len(variable) < 4 {
		return ""
	}
	return strings.ToLower(block(variable).utf16(4, len(variable)-4, false)) // after the variable's attributes
}

// exportAutoRoot marks the disk that the system boots from, and names its root partition.
func exportAutoRoot(c *builtin.Call, v *volume, loader string) {
	var booted bool
	var root string
	var mounted *device.Device
	if !edition.Small && !InInitrd(c.System) {
		mounted = mountedRoot(c)
	}
	switch backing := c.Device.Property("ID_LOOP_BACKING_FILENAME"); {
	case !edition.Small && mounted != nil: // The choice has been made.
		booted, root = searchForMounted(v, c.Device, mounted)
	case loader != "":
		booted, root = searchBootDisk(v, loader)
	case backing == "rootdisk" || backing == "rootdisk.raw": // An image that the initramfs has downloaded.
		_, root = searchBootDisk(v, "")
		booted = true
	}
	if !booted || !edition.Small && !ScansPartitions(c.Device) {
		return
	}
	c.Set("ID_PART_GPT_AUTO_ROOT_DISK", "1")
	if root != "" {
		c.Set("ID_PART_GPT_AUTO_ROOT_UUID", root)
	}
}

// searchBootDisk reports whether a GPT has the boot loader's partition, and returns the UUID of its root partition.
// Of several, the one whose name is the highest version wins.
func searchBootDisk(v *volume, loader string) (booted bool, root string) {
	var rootName string
	readGPT(v, nil, func(p partition) {
		switch p.gptType() {
		case TypeESP, TypeExtendedBoot:
			booted = booted || p.uuid() == loader
		case nativeRootType():
			name := p.gptName()
			if p.flags&FlagNoAuto == 0 && name != NameUnused && (root == "" || version.Compare(name, rootName) > 0) {
				root, rootName = p.uuid(), name
			}
		}
	})
	return booted, root
}

package blkid

import (
	"runtime"
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/version"
)

// From the Discoverable Partitions Specification and the Boot Loader Interface.
const (
	typeESP          = "c12a7328-f81f-11d2-ba4b-00a0c93ec93b"
	typeExtendedBoot = "bc13c2ff-59e6-4262-a352-b275fd6f7172"
	flagNoAuto       = 1 << 63
	loaderVariable   = "/firmware/efi/efivars/LoaderDevicePartUUID-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f"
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

// exportAutoRoot names the root partition, if the boot loader was started from this disk.
// Of several, the one whose name is the highest version wins.
func exportAutoRoot(c *builtin.Call, v *volume) {
	variable, err := rawfs.CWD.ReadFile(kib, c.Roots.Sys, loaderVariable)
	if err != nil || len(variable) < 4 {
		return
	}
	loader := block(variable).utf16(4, len(variable)-4, false) // after the variable's attributes
	var root, rootName string
	booted := false
	readTable(v, func(p partition) {
		switch p.gptEntry.guid(0) {
		case typeESP, typeExtendedBoot:
			booted = booted || strings.EqualFold(p.uuid(), loader)
		case nativeRootType():
			name := p.gptEntry.utf16(56, 72, false)
			if p.flags&flagNoAuto == 0 && (root == "" || version.Compare(name, rootName) > 0) {
				root, rootName = p.uuid(), name
			}
		}
	})
	if booted && root != "" {
		c.Set("ID_PART_GPT_AUTO_ROOT_UUID", root)
	}
}

// Package mtdprobe is the mtd_probe helper, which recognises SmartMedia and xD cards among raw flash devices.
package mtdprobe

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

var command = getopt.Command{
	Name:     "mtd_probe",
	Usage:    "DEVICE",
	About:    "Print MTD_FTL=smartmedia if a flash device is a SmartMedia or xD card.",
	Examples: "mtd_probe /dev/mtd0ro",
}

// Main returns 0 only for such a card.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	if len(line.Operands) != 1 {
		p.Log.Error("give one device; see mtd_probe --help")
		return 1
	}
	node, ok := ident.Open(p, line.Operands[0], 0)
	if !ok {
		return 1
	}
	defer node.Close()
	var info unix.MtdInfo
	if err := node.Ioctl(unix.MEMGETINFO, unsafe.Pointer(&info)); err != nil {
		p.Log.Error(line.Operands[0], " is not a flash device: ", err.Error())
		return 1
	}
	if !isSmartMedia(node, &info) {
		return 1
	}
	p.Export("MTD_FTL", "smartmedia")
	return 0
}

// isSmartMedia looks for the card information structure in the first sector that can be read.
func isSmartMedia(node ident.Node, info *unix.MtdInfo) bool {
	const signature = "\x01\x03\xd9\x01\xff\x18\x02\xdf\x01\x20"
	const sectorSize, halfSector = 512, 256
	if info.Type != unix.MTD_NANDFLASH || info.Writesize != sectorSize && info.Writesize != halfSector {
		return false
	}
	blocks := int64(24) // that may be bad before it
	if megabytes := int64(info.Size >> 20); megabytes == 1 || megabytes == 2 {
		blocks = 6 * megabytes
	}
	var sector [sectorSize]byte
	for offset := int64(0); offset < min(blocks*int64(info.Erasesize), int64(info.Size)); offset += int64(info.Writesize) {
		if n, _ := unix.Pread(int(node), sector[:], offset); n == sectorSize {
			return string(sector[:len(signature)]) == signature || string(sector[halfSector:][:len(signature)]) == signature
		}
	}
	return false
}

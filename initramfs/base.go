package initramfs

import (
	"bytes"
	"path"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/inspect"
)

const maxBaseSize = 1 << 30

// mayUseModules reports whether a base image may hold modules, or kmod, which reads only a kernel's whole indexes.
// It says no only for a single archive that it could read to the end. Only then can an overlay have indexes of its
// own modules alone, and spare the boot a warning for each driver that is listed but not there.
func mayUseModules(base []byte) bool {
	if !bytes.HasPrefix(base, []byte(newcMagic)) {
		// Images are compressed in the formats that modules are, among others.
		base, _ = inspect.UnpackModule(base, maxBaseSize)
	}
	for {
		name, rest, ok := cutMember(base)
		if name == "TRAILER!!!" {
			return len(bytes.Trim(rest, "\x00")) > 0
		}
		if !ok || strings.Contains(name, "lib/modules/") || strings.Contains(path.Base(name), "kmod") || path.Base(name) == "modprobe" {
			return true
		}
		base = rest
	}
}

const newcMagic = "070701"

// cutMember takes the first file off an archive in cpio's newc format. Package cpio would allocate
// whatever length a damaged header gives.
func cutMember(content []byte) (name string, rest []byte, ok bool) {
	const fileSizeAt, nameSizeAt, headerSize, digits = 54, 94, 110, 8
	if len(content) < headerSize || !bytes.HasPrefix(content, []byte(newcMagic)) {
		return "", nil, false
	}
	fileSize, sizeErr := strconv.ParseUint(string(content[fileSizeAt:][:digits]), 16, 32)
	nameSize, nameErr := strconv.ParseUint(string(content[nameSizeAt:][:digits]), 16, 32)
	aligned := func(n uint64) uint64 { return (n + 3) &^ 3 }
	end := aligned(aligned(headerSize+nameSize) + fileSize)
	if sizeErr != nil || nameErr != nil || end > uint64(len(content)) {
		return "", nil, false
	}
	name, _, _ = strings.Cut(string(content[headerSize:][:nameSize]), "\x00")
	return name, content[end:], true
}

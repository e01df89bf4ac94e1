package lab

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"
)

// A Kernel is one of Debian's kernels, unpacked.
type Kernel struct {
	Tree    string // holds lib/modules/RELEASE, with depmod's indexes
	Release string
	Image   string // what QEMU boots
}

// Modules returns the directory of the kernel's modules.
func (k Kernel) Modules() string { return filepath.Join(k.Tree, "lib/modules", k.Release) }

// DebianKernel returns the kernel that guests boot, which is for amd64.
func DebianKernel(t testing.TB) Kernel {
	t.Helper()
	return Host.Kernel(t)
}

// Kernel returns the suite's kernel for amd64.
func (s Suite) Kernel(t testing.TB) Kernel {
	t.Helper()
	if runtime.GOARCH != "amd64" {
		Unavailable(t, "an amd64 host, whose programs the guests borrow")
	}
	return s.kernel(t, "kernel", "linux-image-amd64", decompressKernel)
}

// ForeignKernel returns another architecture's kernel, by a package's name such as "linux-image-686:i386".
func ForeignKernel(t testing.TB, metapackage string) Kernel {
	t.Helper()
	return Host.ForeignKernel(t, metapackage)
}

// ForeignKernel returns the suite's kernel for another architecture, such as "linux-image-riscv64:riscv64".
func (s Suite) ForeignKernel(t testing.TB, metapackage string) Kernel {
	t.Helper()
	return s.kernel(t, "kernels/"+metapackage, metapackage, func(t testing.TB, from, to string) { check(t, os.Rename(from, to)) })
}

func (s Suite) kernel(t testing.TB, name, metapackage string, makeImage func(t testing.TB, from, to string)) Kernel {
	t.Helper()
	tree := s.cached(t, name, func(draft string) {
		depends := s.apt(t, "", "apt-cache", "depends", metapackage)
		match := regexp.MustCompile(`Depends: (linux-image-([^:\s]+)\S*)`).FindStringSubmatch(depends)
		if match == nil {
			Unavailable(t, "Debian's package %s", metapackage)
		}
		s.unpack(t, draft, match[1])
		if !exists(draft + "/lib") {
			check(t, os.Symlink("usr/lib", draft+"/lib"))
		}
		Run(t, Tool(t, "depmod", "kmod"), "-b", draft, match[2])
		images, _ := filepath.Glob(draft + "/boot/vmlinu[xz]-*")
		if len(images) != 1 {
			t.Fatalf("%s has the images %q", match[1], images)
		}
		makeImage(t, images[0], draft+"/image")
	})
	releases, err := os.ReadDir(tree + "/lib/modules")
	check(t, err)
	return Kernel{Tree: tree, Release: releases[0].Name(), Image: tree + "/image"}
}

// decompressKernel takes the ELF file out of a bzImage. QEMU boots that through its PVH entry,
// which spares every guest seconds of emulated decompression.
func decompressKernel(t testing.TB, from, to string) {
	t.Helper()
	image, err := os.ReadFile(from)
	check(t, err)
	// The x86 boot protocol's header says where the payload is. Its last four bytes hold its size when unpacked.
	const setupSectors, payloadOffset, payloadLength = 0x1f1, 0x248, 0x24c
	start := (uint32(image[setupSectors])+1)*512 + binary.LittleEndian.Uint32(image[payloadOffset:])
	payload := image[start:][:binary.LittleEndian.Uint32(image[payloadLength:])-4]
	for _, format := range []struct{ magic, program, pkg string }{{"\xfd7zXZ", "xz", "xz-utils"}, {"\x28\xb5\x2f\xfd", "zstd", "zstd"}} {
		if bytes.HasPrefix(payload, []byte(format.magic)) {
			decompress := exec.Command(Tool(t, format.program, format.pkg), "--decompress", "--stdout")
			decompress.Stdin = bytes.NewReader(payload)
			image, err = decompress.Output()
			check(t, err)
		}
	}
	check(t, os.WriteFile(to, image, 0o644))
}

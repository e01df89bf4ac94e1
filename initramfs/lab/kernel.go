package lab

import (
	"bytes"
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
	if runtime.GOARCH != "amd64" {
		Unavailable(t, "an amd64 host, whose programs the guests borrow")
	}
	return kernel(t, "kernel", "linux-image-amd64", decompressKernel)
}

// ForeignKernel returns another architecture's kernel, by a package's name such as "linux-image-686:i386".
func ForeignKernel(t testing.TB, metapackage string) Kernel {
	t.Helper()
	return kernel(t, "kernels/"+metapackage, metapackage, func(t testing.TB, from, to string) { check(t, os.Rename(from, to)) })
}

func kernel(t testing.TB, name, metapackage string, makeImage func(t testing.TB, from, to string)) Kernel {
	t.Helper()
	tree := Cached(t, name, func(draft string) {
		depends := apt(t, "", "apt-cache", "depends", metapackage)
		match := regexp.MustCompile(`Depends: (linux-image-([^:\s]+)\S*)`).FindStringSubmatch(depends)
		if match == nil {
			Unavailable(t, "Debian's package %s", metapackage)
		}
		unpack(t, draft, match[1])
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
	if start := bytes.Index(image, []byte("\xfd7zXZ\x00\x00")); start >= 0 {
		xz := exec.Command(Tool(t, "xz", "xz-utils"), "--decompress", "--single-stream")
		xz.Stdin = bytes.NewReader(image[start:])
		if elf, err := xz.Output(); err == nil {
			image = elf
		}
	}
	check(t, os.WriteFile(to, image, 0o644))
}

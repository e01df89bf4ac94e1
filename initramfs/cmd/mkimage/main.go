// Mkimage builds an initramfs around udevbox. See docs/images.md.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/initramfs"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "mkimage:", err)
		os.Exit(1)
	}
}

func command() *getopt.Command {
	return &getopt.Command{
		Name: "mkimage", Usage: "[OPTION...] OUTPUT",
		About: "Build an initramfs around udevbox, or an overlay for an existing one.",
		Options: []getopt.Option{
			{Name: "binary", Short: 'b', Value: "FILE", Help: "The udevbox binary (dist/udevbox)"},
			{Name: "arch", Value: "GOARCH", Help: "The image's architecture (this computer's)"},
			{Name: "busybox", Value: "FILE", Help: "A static busybox; brings an init that mounts root="},
			{Name: "init", Value: "FILE", Help: "Your own /init"},
			{Name: "overlay", Help: "Make an image to append to another"},
			{Name: "base", Value: "FILE", Help: "Write this image first, then the overlay"},
			{Name: "module-dir", Short: 'k', Value: "DIR", Help: "The kernel's /lib/modules/RELEASE"},
			{Name: "modules", Short: 'm', Value: "LIST", Help: "Names, aliases or path patterns, with commas"},
			{Name: "rules", Short: 'r', Value: "PATH", Help: "A .rules or .link file, or a directory of them"},
			{Name: "hwdb", Value: "FILE", Help: "A compiled hardware database"},
			{Name: "file", Short: 'f', Value: "FROM[:TO]", Help: "Any other file"},
			{Name: "gzip", Short: 'z', Help: "Compress"},
		},
		Examples: `
mkimage --busybox=/bin/busybox -k /lib/modules/$(uname -r) -m ahci,sd_mod,ext4 -z initrd.img
mkimage --base=vendor.cpio.xz --rules=my-rules/ initrd.img
mkimage --arch=mips --binary=dist/mips/udevbox --overlay udevbox.cpio`,
	}
}

func run(args []string, stdout io.Writer) error {
	line, err := command().Parse(args)
	if err != nil {
		return err
	}
	if line.Has("help") {
		_, err := io.WriteString(stdout, command().Help())
		return err
	}
	if len(line.Operands) != 1 {
		return errors.New("name one output file; see mkimage --help")
	}
	image := initramfs.Image{
		Binary: "dist/udevbox", Arch: line.Get("arch"), Overlay: line.Has("overlay"), Base: line.Get("base"),
		Busybox: line.Get("busybox"), Init: line.Get("init"), ModuleDir: line.Get("module-dir"),
		Modules: strings.Fields(strings.ReplaceAll(strings.Join(line.All("modules"), " "), ",", " ")),
		Rules:   line.All("rules"), Hwdb: line.Get("hwdb"), Files: map[string]string{}, Gzip: line.Has("gzip"),
	}
	if line.Has("binary") {
		image.Binary = line.Get("binary")
	}
	for _, file := range line.All("file") {
		from, to, renamed := strings.Cut(file, ":")
		if !renamed {
			to = from
		}
		to = "/" + strings.TrimPrefix(strings.TrimPrefix(to, "./"), "/")
		if other, taken := image.Files[to]; taken && other != from {
			return fmt.Errorf("%s and %s would both be %s", other, from, to)
		}
		image.Files[to] = from
	}
	return image.WriteFile(line.Operands[0])
}

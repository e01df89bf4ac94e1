// Mkimage builds an initramfs around udevbox. See docs/images.md.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/initramfs"
)

// version is set by the build.
var version string

func main() {
	edition.SetVersion(version)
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
			{Name: "binary", Short: 'b', Value: "FILE", Help: "The udevbox binary (dist/udevbox, or else the one beside this program)"},
			{Name: "no-binary", Help: "Leave udevbox out, since the init or the base has it compiled in"},
			{Name: "arch", Value: "GOARCH", Help: "The image's architecture (this computer's)"},
			{Name: "busybox", Value: "FILE", Help: "A static busybox; brings an init that mounts root="},
			{Name: "init", Value: "FILE", Help: "Your own /init"},
			{Name: "overlay", Help: "Make an image to append to another"},
			{Name: "base", Value: "FILE", Help: "Write this image first, then the overlay"},
			{Name: "module-dir", Short: 'k', Value: "DIR", Help: "The kernel's /lib/modules/RELEASE"},
			{Name: "modules", Short: 'm', Value: "LIST", Help: "Names, aliases or path patterns, with commas"},
			{Name: "kinds", Value: "LIST", Help: "Modules by kind: storage, net, wireless, usb, input, fs"},
			{Name: "this-machine", Help: "The modules for this computer's devices and file systems"},
			{Name: "snapshot", Value: "FILE", Help: "The same for a machine saved by udevadm snapshot"},
			{Name: "omit", Value: "LIST", Help: "Modules or kinds to leave out of the last three"},
			{Name: "firmware-dir", Value: "DIR", Help: "Where the modules' firmware is (firmware, beside modules)"},
			{Name: "no-firmware", Help: "Add no firmware"},
			{Name: "applets", Value: "LIST", Help: "Further links to udevbox in /sbin, such as modprobe"},
			{Name: "rules", Short: 'r', Value: "PATH", Help: "A .rules or .link file, or a directory of them"},
			{Name: "hwdb", Value: "FILE", Help: "A compiled hardware database"},
			{Name: "file", Short: 'f', Value: "FROM[:TO]", Help: "Any other file"},
			{Name: "gzip", Short: 'z', Help: "Compress"},
			{Name: "verbose", Short: 'v', Help: "Say what the image holds, and which firmware was not found"},
			{Name: "version", Short: 'V', Help: "Print the version of udevbox"},
		},
		Examples: `
mkimage --busybox=/bin/busybox -k /lib/modules/$(uname -r) -m ahci,sd_mod,ext4 -z initrd.img
mkimage --busybox=/bin/busybox -k /lib/modules/$(uname -r) --this-machine --kinds=usb,input -z initrd.img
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
	if line.Has("version") {
		_, err := io.WriteString(stdout, "udevbox "+edition.Version()+"\n")
		return err
	}
	if len(line.Operands) != 1 {
		return errors.New("name one output file; see mkimage --help")
	}
	image := initramfs.Image{
		Binary: defaultBinary(), Arch: line.Get("arch"), Overlay: line.Has("overlay"), Base: line.Get("base"),
		Busybox: line.Get("busybox"), Init: line.Get("init"), ModuleDir: line.Get("module-dir"),
		Modules: list(&line, "modules"), Kinds: list(&line, "kinds"), Omit: list(&line, "omit"), Applets: list(&line, "applets"),
		NoBinary: line.Has("no-binary"), ThisMachine: line.Has("this-machine"), Snapshots: line.All("snapshot"),
		Rules: line.All("rules"), Hwdb: line.Get("hwdb"), Files: map[string]string{}, Gzip: line.Has("gzip"),
	}
	if line.Has("binary") {
		image.Binary = line.Get("binary")
	}
	if !line.Has("no-firmware") {
		image.FirmwareDir = cmp.Or(line.Get("firmware-dir"), firmwareBeside(image.ModuleDir))
	}
	if line.Has("verbose") {
		image.Log = stdout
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

// list returns the words of an option that takes them with commas, and may be repeated.
func list(line *getopt.Line, option string) []string {
	return strings.Fields(strings.ReplaceAll(strings.Join(line.All(option), " "), ",", " "))
}

// defaultBinary returns the udevbox that a checkout has built, or else the one that was packaged with this program.
func defaultBinary() string {
	const built = "dist/udevbox"
	if self, err := os.Executable(); err == nil && !exists(built) {
		if packaged := filepath.Join(filepath.Dir(self), "udevbox"); exists(packaged) {
			return packaged
		}
	}
	return built
}

// firmwareBeside returns the firmware directory of the system that holds a directory of modules, or "" if it has none.
// The build host's own firmware is no default for another system's kernel.
func firmwareBeside(moduleDir string) string {
	dir, err := filepath.Abs(moduleDir)
	if moduleDir == "" || err != nil {
		return ""
	}
	for _, modules := range []string{filepath.Dir(dir), dir} {
		if firmware := filepath.Join(filepath.Dir(modules), "firmware"); filepath.Base(modules) == "modules" && exists(firmware) {
			return firmware
		}
	}
	return ""
}

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

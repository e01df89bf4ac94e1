// Package initramfs builds boot images around udevbox: a complete initramfs, or an overlay for an existing one.
//
// It runs on the build host and is no part of the udevbox binary. The same input gives the same bytes,
// whatever the time, the owner of the files or the order of the options.
package initramfs

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/hwdb"
)

// Image says what goes into an image. Paths are the host's unless a field says otherwise.
type Image struct {
	Binary string // udevbox
	Arch   string // the GOARCH that every program and module must be for; the host's if empty

	// NoBinary leaves udevbox and its links out, for an init or a base that has it compiled in.
	NoBinary bool

	// Overlay makes an image to append to another, with no init and no directories to mount on.
	Overlay bool
	// Base is an image that the output starts with. It implies Overlay.
	Base string

	// Busybox is a static busybox. With it the image gets an init that finds root= and switches to it.
	Busybox string
	// Init is the program to use as /init instead.
	Init string

	ModuleDir string   // such as /lib/modules/6.1.0-9-amd64, indexed by depmod
	Modules   []string // names, aliases, or patterns of paths such as "kernel/drivers/ata/*"

	// These choose further modules. Unlike a word in Modules, one that the kernel has no module for is no error.
	Kinds       []string // storage, net, wireless, usb, input or fs
	ThisMachine bool     // the drivers of this computer's devices and file systems
	Snapshots   []string // the same for the machines in files from "udevadm snapshot"
	// Omit takes modules out of those three choices, unless another depends on them. Its words are as in Modules or Kinds.
	Omit []string

	// FirmwareDir, such as /lib/firmware, is where to find the files that the chosen modules name. If empty, none are added.
	FirmwareDir string

	Applets []string // further links to udevbox in /sbin, such as "modprobe"

	Rules []string          // .rules and .link files, or directories of them
	Hwdb  string            // a compiled hardware database
	Files map[string]string // further files, by their path in the image

	Gzip bool

	// Log, unless nil, is told what the image holds once it is written.
	Log io.Writer
}

//go:embed init.sh
var initScript []byte

const binaryPath = "/sbin/udevbox"

// WriteFile writes the image to name. After an error, name is as it was.
func (im *Image) WriteFile(name string) error {
	a := archive{arch: cmp.Or(im.Arch, runtime.GOARCH), entries: map[string]entry{}}
	if im.Base != "" {
		var err error
		if a.base, err = readFile(im.Base); err != nil {
			return err
		}
	}
	for _, add := range []func(*archive) error{im.addBinary, im.addInit, im.addModules, im.addConfiguration, im.addFiles} {
		if err := add(&a); err != nil {
			return err
		}
	}
	content, err := a.pack(im.Gzip)
	if err != nil {
		return err
	}
	if err := replaceFile(name, content); err != nil {
		return fmt.Errorf("cannot write %s: %w", name, err)
	}
	if im.Log != nil {
		_, _ = io.WriteString(im.Log, a.describe(name, len(content)))
	}
	return nil
}

func (im *Image) isOverlay() bool { return im.Overlay || im.Base != "" }

// appletNames is what the binary answers to. It cannot be asked, since it may be for another architecture.
func appletNames() []string {
	return append(strings.Fields("udevd udevadm netid hwdb udev mdev modprobe blkid findfs systemd-udevd systemd-hwdb"), event.Helpers()...)
}

func (im *Image) addBinary(a *archive) error {
	if im.NoBinary {
		if !im.isOverlay() && im.Init == "" || len(im.Applets) > 0 {
			return errors.New("the built-in init and the applets' links need the udevbox binary")
		}
		return nil
	}
	if im.Binary == "" {
		return errors.New("no udevbox binary is given")
	}
	for _, applet := range append([]string{"udevd", "udevadm", "netid", "hwdb", "udev"}, im.Applets...) {
		if !slices.Contains(appletNames(), applet) {
			return fmt.Errorf("no applet %q; choose from %s", applet, strings.Join(appletNames(), ", "))
		}
		a.link("/sbin/"+applet, binaryPath)
	}
	// Boot scripts and rules call it by these paths.
	a.link("/bin/udevadm", binaryPath)
	a.link("/lib/systemd/systemd-udevd", binaryPath)
	return a.staticProgram(binaryPath, im.Binary)
}

func (im *Image) addInit(a *archive) error {
	if !im.isOverlay() {
		if im.Init == "" && im.Busybox == "" {
			return errors.New("a complete image needs an init: give busybox or an init of your own, or make an overlay")
		}
		host := roots.Host()
		for _, dir := range []string{host.Sys, host.Proc, host.Volatile(""), "/tmp"} {
			a.put(dir, entry{mode: directoryMode})
		}
		// The kernel opens it for init, before anything is mounted.
		a.put(host.Dev+"/console", entry{mode: consoleMode})
		a.put("/init", entry{mode: programMode, content: initScript})
	}
	if im.Busybox != "" {
		a.link("/bin/sh", "busybox")
		if err := a.staticProgram("/bin/busybox", im.Busybox); err != nil {
			return err
		}
	}
	if im.Init != "" {
		return a.copy("/init", im.Init, programMode)
	}
	return nil
}

func (im *Image) addConfiguration(a *archive) error {
	target := roots.Host()
	dirs := map[string]string{".rules": target.Etc("udev/rules.d/"), ".link": target.Etc("systemd/network/")}
	sources := map[string]string{}
	for _, given := range im.Rules {
		files := []string{given}
		if entries, err := os.ReadDir(given); err == nil {
			files = nil
			for _, entry := range entries {
				if dirs[filepath.Ext(entry.Name())] != "" {
					files = append(files, filepath.Join(given, entry.Name()))
				}
			}
			if files == nil {
				return fmt.Errorf("%s holds no .rules or .link file", given)
			}
		} else if _, err := os.Stat(given); err != nil {
			return err
		} else if dirs[filepath.Ext(given)] == "" {
			return fmt.Errorf("%s would be ignored: its name must end in .rules or .link", given)
		}
		for _, file := range files {
			name := dirs[filepath.Ext(file)] + filepath.Base(file)
			if other, taken := sources[name]; taken && other != file {
				return fmt.Errorf("%s and %s would both be %s", other, file, name)
			}
			sources[name] = file
			if mask, _ := os.Readlink(file); mask == os.DevNull {
				a.link(name, mask)
			} else if err := a.copy(name, file, fileMode); err != nil {
				return err
			}
		}
	}
	if im.Hwdb == "" {
		return nil
	}
	content, err := readFile(im.Hwdb)
	if err != nil {
		return err
	}
	if _, err := hwdb.New(content); err != nil {
		return fmt.Errorf("%s: %w", im.Hwdb, err)
	}
	a.put(target.Etc("udev/hwdb.bin"), entry{mode: fileMode, content: content})
	return nil
}

func (im *Image) addFiles(a *archive) error {
	for name, from := range im.Files {
		if name != path.Clean(name) || !path.IsAbs(name) || name == "/" {
			return fmt.Errorf("%q is not a plain, absolute path of a file in the image", name)
		}
		mode := uint64(fileMode)
		if info, err := os.Stat(from); err == nil {
			if info.Mode()&0o100 != 0 {
				mode = programMode
			}
			if info.Mode()&0o044 == 0 { // A key stays secret.
				mode &^= 0o077
			}
		}
		if err := a.copy(name, from, mode); err != nil {
			return err
		}
	}
	return nil
}

// readFile refuses a device or a pipe, whose reading might never end.
func readFile(name string) ([]byte, error) {
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", name)
	}
	return os.ReadFile(name)
}

// replaceFile gives name its new content in one step. Only its owner can read it, as an image may hold keys.
func replaceFile(name string, content []byte) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	draft, err := os.CreateTemp(filepath.Dir(name), "."+strings.TrimPrefix(filepath.Base(name), ".")+"-")
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return pathErr.Err
	}
	_, err = draft.Write(content)
	if err = cmp.Or(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), name)
	}
	if err != nil {
		_ = os.Remove(draft.Name())
	}
	return err
}

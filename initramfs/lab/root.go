package lab

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/u-root/u-root/pkg/cpio"
)

// A Manager is the device manager that a guest has as udevd and udevadm. The guest's script starts it.
type Manager int

// The managers.
const (
	None      Manager = iota // no manager: the script brings its own programs
	Bare                     // udevbox alone, on its built-in defaults
	DropIn                   // udevbox on Debian's rules, link files and hwdb.bin, without Debian's helper programs
	Reference                // Debian's systemd-udevd with all its files
)

func (m Manager) String() string { return [...]string{"none", "bare", "drop-in", "systemd"}[m] }

// Groups are the groups in a guest's /etc/group. Each one's ID is its place in this list, from 0.
const Groups = "root tty disk lp kmem dialout cdrom floppy tape audio video input kvm render sgx"

// A Root is a guest's file tree while it is put together. Names are paths in the guest.
type Root struct {
	Dir   string
	Udev  Suite // whose udev Install takes
	Linux Suite // whose kernel Modules takes

	t         testing.TB
	libraries *libraryOrigins
}

// libraryOrigins holds the suite of each library in a Root, by its path without /usr.
type libraryOrigins struct{ suites map[string]Suite }

// NewRoot returns a tree with a merged /usr and no files.
func NewRoot(t testing.TB) Root {
	t.Helper()
	r := Root{Dir: t.TempDir(), t: t, libraries: &libraryOrigins{map[string]Suite{}}}
	for _, dir := range strings.Fields("usr/bin usr/sbin usr/lib proc sys dev run tmp etc") {
		check(t, os.MkdirAll(filepath.Join(r.Dir, dir), 0o755))
	}
	for _, dir := range []string{"bin", "sbin", "lib"} {
		r.Link("usr/"+dir, dir)
	}
	return r
}

// vacate returns the host's path for name, with its directory made and nothing in the way.
func (r Root) vacate(name string) string {
	r.t.Helper()
	path := filepath.Join(r.Dir, name)
	check(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(r.t, os.RemoveAll(path))
	return path
}

// Write makes a file. It is executable if it is a script or an ELF file.
func (r Root) Write(name, content string) {
	r.t.Helper()
	mode := fs.FileMode(0o644)
	if strings.HasPrefix(content, "#!") || strings.HasPrefix(content, "\x7fELF") {
		mode = 0o755
	}
	check(r.t, os.WriteFile(r.vacate(name), []byte(content), mode))
}

// Link makes symbolic links to target.
func (r Root) Link(target string, names ...string) {
	r.t.Helper()
	for _, name := range names {
		check(r.t, os.Symlink(target, r.vacate(name)))
	}
}

// Copy copies one of the host's files, or a directory with all in it. Links in a directory stay links.
func (r Root) Copy(name, from string) {
	r.t.Helper()
	entries, err := os.ReadDir(from)
	if err != nil {
		content, err := os.ReadFile(from)
		check(r.t, err)
		r.Write(name, string(content))
		return
	}
	check(r.t, os.MkdirAll(filepath.Join(r.Dir, name), 0o755))
	for _, entry := range entries {
		name, from := filepath.Join(name, entry.Name()), filepath.Join(from, entry.Name())
		if target, err := os.Readlink(from); err == nil {
			r.Link(target, name)
		} else {
			r.Copy(name, from)
		}
	}
}

// Program copies a program with the libraries that it needs. It may be the host's, or come from Tool,
// Package or a Suite's Tool or System.
func (r Root) Program(name, from string) {
	r.t.Helper()
	if program, ok := locateInSuite(r.t, from); ok {
		r.Copy(name, program.path)
		for name, from := range program.libraries(r.t) {
			r.library(name, from, program.suite)
		}
		return
	}
	from, bundle := locate(r.t, from)
	r.Copy(name, from)
	ldd := exec.Command("ldd", from)
	if bundle != "" {
		ldd.Env = append(os.Environ(), "LD_LIBRARY_PATH="+libraryPath(bundle))
	}
	listing, _ := ldd.Output() // It fails on a static program, which needs nothing.
	if strings.Contains(string(listing), "not found") {
		Unavailable(r.t, "libraries of %s:\n%s", from, listing)
	}
	for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(string(listing), -1) {
		r.library(strings.TrimPrefix(match[1], bundle), match[1], Host)
	}
}

// library copies a shared library. Where suites meet, the newest one's serves the programs of all.
func (r Root) library(name, from string, suite Suite) {
	r.t.Helper()
	key := strings.TrimPrefix(name, "/usr")
	if !exists(filepath.Join(r.Dir, name)) || suite.newerThan(r.libraries.suites[key]) {
		r.Copy(name, from)
		r.libraries.suites[key] = suite
	}
}

// Modules copies modules of Debian's kernel with all that they need, and indexes them.
func (r Root) Modules(names ...string) {
	r.t.Helper()
	kernel := r.Linux.Kernel(r.t)
	files, _ := filepath.Glob(kernel.Modules() + "/modules.builtin*")
	files = append(files, kernel.Modules()+"/modules.order")
	if len(names) > 0 {
		listing := Run(r.t, Tool(r.t, "modprobe", "kmod"), append([]string{
			"-d", kernel.Tree, "-S", kernel.Release, "-C", "/dev/null", "--show-depends", "-a"}, names...)...)
		for _, match := range regexp.MustCompile(`(?m)^insmod (\S+)`).FindAllStringSubmatch(listing, -1) {
			files = append(files, match[1])
		}
	}
	for _, file := range files {
		if name := strings.TrimPrefix(file, kernel.Tree); !exists(filepath.Join(r.Dir, name)) {
			r.Copy(name, file)
		}
	}
	Run(r.t, Tool(r.t, "depmod", "kmod"), "-b", r.Dir, kernel.Release)
}

// Busybox returns the path of a static busybox.
func Busybox(t testing.TB) string {
	t.Helper()
	return findProgram(Package(t, "busybox-static"), "busybox")
}

// Base adds busybox, the account files and a machine ID.
func (r Root) Base() {
	r.t.Helper()
	r.Copy("/bin/busybox", Busybox(r.t))
	r.Link("../bin/busybox", "/sbin/modprobe")
	var groups string
	for id, name := range append(strings.Fields(Groups), "clock") { // Rules name it since udev 258.
		groups += name + ":x:" + strconv.Itoa(id) + ":\n"
	}
	r.Write("/etc/group", groups)
	r.Write("/etc/passwd", "root:x:0:0::/:/bin/sh\n")
	r.Write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
}

// Install adds a manager.
func (r Root) Install(m Manager) {
	r.t.Helper()
	if m == DropIn || m == Reference {
		udev := r.Udev.Udev(r.t)
		for _, dir := range []string{"/lib/udev/rules.d", "/lib/systemd/network"} {
			r.Copy(dir, udev+dir)
		}
		r.Copy("/etc/udev/hwdb.bin", r.Udev.Hwdb(r.t))
	}
	switch m {
	case Bare, DropIn:
		r.Copy("/sbin/udevbox", Binary(r.t))
		r.Link("udevbox", "/sbin/udevd", "/sbin/udevadm", "/sbin/netid", "/sbin/hwdb", "/sbin/udev")
		r.Link("../sbin/udevbox", "/bin/udevadm")
	case Reference:
		udev := r.Udev.Udev(r.t)
		r.Program("/bin/udevadm", udev+"/bin/udevadm")
		r.Link("../bin/udevadm", "/sbin/udevd", "/sbin/udevadm")
		helpers, err := os.ReadDir(udev + "/lib/udev")
		check(r.t, err)
		for _, helper := range helpers {
			if name := "/lib/udev/" + helper.Name(); helper.Type().IsRegular() {
				r.Program(name, udev+name)
			}
		}
	}
}

// DebianHwdb returns the path of Debian's hardware database, compiled by systemd-hwdb.
func DebianHwdb(t testing.TB) string {
	t.Helper()
	return Host.Hwdb(t)
}

// Pack writes the tree as an uncompressed initramfs and returns its path.
func (r Root) Pack() string {
	r.t.Helper()
	file, err := os.Create(filepath.Join(r.t.TempDir(), "initramfs"))
	check(r.t, err)
	writer, recorder := cpio.Newc.Writer(file), cpio.NewRecorder()
	check(r.t, filepath.WalkDir(r.Dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || path == r.Dir {
			return err
		}
		record, err := recorder.GetRecord(path)
		if err != nil {
			return err
		}
		record.Name = path[len(r.Dir)+1:]
		return writer.WriteRecord(cpio.MakeReproducible(record))
	}))
	check(r.t, cpio.WriteTrailer(writer))
	check(r.t, file.Close())
	return file.Name()
}

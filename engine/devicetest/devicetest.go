// Package devicetest lays out fake machines in temporary directories, for this project's tests.
package devicetest

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// Machine is a whole file system, with a sysfs that follows the kernel's layout.
type Machine struct {
	Roots roots.Roots
	Tree  *device.Tree
	t     testing.TB
}

// New returns a machine with the devices of a description. See Add.
func New(t testing.TB, description string) *Machine {
	t.Helper()
	// Not t.TempDir: a socket's path must fit in 108 bytes.
	top, err := os.MkdirTemp("", "ub")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(top) })
	m := &Machine{Roots: roots.Under(top), t: t}
	for _, dir := range []string{m.Roots.Sys + "/devices", m.Roots.Dev, m.Roots.Run, m.Roots.Proc} {
		m.check(os.MkdirAll(dir, 0o755))
	}
	m.Tree, err = device.Open(m.Roots)
	m.check(err)
	t.Cleanup(m.Tree.Close)
	m.Add(description)
	return m
}

func (m *Machine) check(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

// Add adds devices, one a line. Words may be quoted as Go strings.
//
//	DEVPATH SUBSYSTEM [KEY=uevent-value] [attribute=value] [link->target]...
//
// A KEY has no lower-case letter. SUBSYSTEM is a class, "bus/NAME" for a bus, or "-" for none.
// DRIVER also makes the driver link, MAJOR and MINOR the entries for the number, and IFINDEX its attribute.
// A line that starts with white space and then a lower-case word or KEY continues the device above.
func (m *Machine) Add(description string) {
	m.t.Helper()
	var words []string
	for line := range strings.Lines(description + "\n/") {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "/") && len(words) > 0 {
			m.addDevice(words[0], words[1], words[2:])
			words = nil
		}
		if !strings.HasPrefix(line, "#") {
			words = append(words, m.split(line)...)
		}
	}
}

func (m *Machine) split(line string) []string {
	m.t.Helper()
	var words []string
	for line != "" {
		end := strings.IndexAny(line+" ", " \t\"")
		word, rest := line[:end], line[end:]
		if strings.HasPrefix(rest, `"`) {
			quoted, err := strconv.QuotedPrefix(rest)
			m.check(err)
			value, _ := strconv.Unquote(quoted)
			word, rest = word+value, rest[len(quoted):]
		}
		words, line = append(words, word), strings.TrimSpace(rest)
	}
	return words
}

func (m *Machine) addDevice(devPath, subsystem string, words []string) {
	m.t.Helper()
	dir, name := "/sys"+devPath, filepath.Base(devPath)
	uevent, kernel := "", map[string]string{}
	for _, word := range words {
		key, value, isValue := strings.Cut(word, "=")
		if link, target, isLink := strings.Cut(word, "->"); isLink && !strings.Contains(link, "=") {
			m.Symlink(target, dir+"/"+link)
		} else if !isValue {
			m.t.Fatalf("%s: %q is neither a value nor a link", devPath, word)
		} else if key == strings.ToUpper(key) {
			uevent, kernel[key] = uevent+word+"\n", value
		} else {
			m.Write(dir+"/"+key, value+"\n")
		}
	}
	// A daemon may be reading, and a kernel never shows half of this file.
	m.Write(dir+"/uevent~", uevent)
	m.check(os.Rename(m.Roots.Top+dir+"/uevent~", m.Roots.Top+dir+"/uevent"))
	home, members := "/sys/class/"+subsystem, "/sys/class/"+subsystem
	if strings.HasPrefix(subsystem, "bus/") {
		home, members = "/sys/"+subsystem, "/sys/"+subsystem+"/devices"
	}
	if subsystem != "-" {
		m.relativeLink(dir, members+"/"+name)
		m.relativeLink(home, dir+"/subsystem")
	}
	if driver := kernel["DRIVER"]; driver != "" {
		m.Write("/sys/bus/"+filepath.Base(home)+"/drivers/"+driver+"/uevent", "")
		m.relativeLink("/sys/bus/"+filepath.Base(home)+"/drivers/"+driver, dir+"/driver")
	}
	if kernel["MAJOR"] != "" {
		kind, number := "char", kernel["MAJOR"]+":"+kernel["MINOR"]
		if subsystem == "block" {
			kind = "block"
		}
		m.Write(dir+"/dev", number+"\n")
		m.relativeLink(dir, "/sys/dev/"+kind+"/"+number)
	}
	if index := kernel["IFINDEX"]; index != "" {
		m.Write(dir+"/ifindex", index+"\n")
	}
}

// Remove takes a device and its children out of sysfs.
func (m *Machine) Remove(devPath string) {
	m.t.Helper()
	m.check(os.RemoveAll(m.Roots.Sys + devPath))
	for _, pattern := range []string{"/class/*/*", "/bus/*/devices/*", "/dev/*/*"} {
		links, _ := filepath.Glob(m.Roots.Sys + pattern)
		for _, link := range links {
			if _, err := os.Stat(link); err != nil {
				m.check(os.Remove(link))
			}
		}
	}
}

// Write makes a file at an absolute path of the machine. One that starts with "#!" is executable.
func (m *Machine) Write(path, content string) {
	m.t.Helper()
	mode := os.FileMode(0o644)
	if strings.HasPrefix(content, "#!") {
		mode = 0o755
	}
	m.check(os.MkdirAll(filepath.Dir(m.Roots.Top+path), 0o755))
	m.check(os.WriteFile(m.Roots.Top+path, []byte(content), mode))
}

// Symlink makes or replaces a link at an absolute path of the machine.
func (m *Machine) Symlink(target, path string) {
	m.t.Helper()
	m.check(os.MkdirAll(filepath.Dir(m.Roots.Top+path), 0o755))
	_ = os.Remove(m.Roots.Top + path)
	m.check(os.Symlink(target, m.Roots.Top+path))
}

func (m *Machine) relativeLink(target, path string) {
	m.t.Helper()
	relative, err := filepath.Rel(filepath.Dir(path), target)
	m.check(err)
	m.Symlink(relative, path)
}

// Device returns the device at devPath, with its record from the database.
func (m *Machine) Device(devPath string) *device.Device {
	m.t.Helper()
	d, err := m.Tree.FromPath(devPath)
	if err != nil {
		m.t.Fatalf("%s: %v", devPath, err)
	}
	return d
}

// Event returns the device at devPath as an event brings it, with an empty record.
func (m *Machine) Event(action, devPath string) *device.Device {
	m.t.Helper()
	d, err := m.Tree.FromEvent(m.Device(devPath).Event(action), nil)
	m.check(err)
	return d
}

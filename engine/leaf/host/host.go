// Package host tells what kind of machine this is, in the words that systemd's conditions use.
//
// Nothing is remembered: each call looks again, so callers on the event path keep the answer.
package host

import (
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func uname() (u unix.Utsname) {
	_ = unix.Uname(&u) // It fails only for a bad pointer.
	return u
}

// Architecture returns the kernel's architecture, such as "x86-64" or "arm64".
func Architecture() string {
	u := uname()
	return architecture(unix.ByteSliceToString(u.Machine[:]), runtime.GOARCH)
}

// NativeArchitecture returns the architecture that this program was built for.
func NativeArchitecture() string { return architecture(runtime.GOARCH, runtime.GOARCH) }

// architecture translates a name from uname or Go. On MIPS uname does not tell the byte order, but the build does.
func architecture(machine, build string) string {
	switch machine {
	case "x86_64", "amd64":
		return "x86-64"
	case "i386", "i486", "i586", "i686", "386":
		return "x86"
	case "aarch64", "arm64":
		return "arm64"
	case "aarch64_be":
		return "arm64-be"
	case "ppc64le":
		return "ppc64-le"
	case "ppcle":
		return "ppc-le"
	case "loong64":
		return "loongarch64"
	case "mips", "mips64", "mipsle", "mips64le":
		if strings.HasSuffix(build, "le") {
			return strings.TrimSuffix(machine, "le") + "-le"
		}
	}
	if strings.HasPrefix(machine, "arm") {
		if strings.HasSuffix(machine, "b") {
			return "arm-be"
		}
		return "arm"
	}
	return machine
}

// KernelVersion returns the kernel's release, as "uname -r" prints it.
func KernelVersion() string {
	u := uname()
	return unix.ByteSliceToString(u.Release[:])
}

// Name returns the host name, or "localhost" before one is set.
func Name() string {
	u := uname()
	if name := unix.ByteSliceToString(u.Nodename[:]); name != "" && name != "(none)" {
		return name
	}
	return "localhost"
}

// ID is a machine's or a boot's identifier.
type ID [16]byte

// ParseID reads 32 hexadecimal digits, which may be grouped as in a UUID.
func ParseID(s string) (id ID, ok bool) {
	if len(s) == 36 {
		s = strings.ReplaceAll(s, "-", "")
	}
	if len(s) != 2*len(id) {
		return ID{}, false
	}
	for i := range id {
		n, err := strconv.ParseUint(s[2*i:2*i+2], 16, 8)
		if err != nil {
			return ID{}, false
		}
		id[i] = byte(n)
	}
	return id, true
}

// String returns the ID as 32 lower-case digits.
func (id ID) String() string {
	const hex = "0123456789abcdef"
	var out [2 * len(id)]byte
	for i, b := range id {
		out[2*i], out[2*i+1] = hex[b>>4], hex[b&15]
	}
	return string(out[:])
}

// MachineID returns the installation's identifier. An initramfs, or a system's first boot, may have none.
func MachineID(r *roots.Roots) (ID, bool) {
	content, _ := conffile.Read(r.Etc("machine-id"))
	id, ok := ParseID(text.Trim(content))
	return id, ok && id != ID{}
}

// BootID returns the identifier that the kernel drew for this boot.
func BootID(r *roots.Roots) (ID, bool) {
	return ParseID(firstLine(r.Proc, "/sys/kernel/random/boot_id"))
}

// Release returns a field of os-release, such as "VERSION_ID", or "".
func Release(r *roots.Roots, key string) string {
	content, err := conffile.Read(r.Etc("os-release"))
	if err != nil {
		content, _ = conffile.Read(r.UsrLib("os-release"))
	}
	return field(content, key)
}

// Info returns a field of machine-info, such as "PRETTY_HOSTNAME", or "".
func Info(r *roots.Roots, key string) string {
	content, _ := conffile.Read(r.Etc("machine-info"))
	return field(content, key)
}

func field(content, key string) (value string) {
	for content != "" {
		var line string
		line, content, _ = strings.Cut(content, "\n")
		if name, rest, ok := strings.Cut(line, "="); ok && text.Trim(name) == key {
			value = text.Unquote(text.Trim(rest))
		}
	}
	return value
}

// HasCredential reports whether the system was started with a credential of this name.
func HasCredential(r *roots.Roots, name string) bool {
	if name == "" || name == "." || name == ".." || strings.Contains(name, "/") {
		return false
	}
	return rawfs.CWD.Exists(r.Volatile("credentials/@system/"), name) ||
		rawfs.CWD.Exists(r.Volatile("credentials/@encrypted/"), name)
}

// IsUEFI reports whether UEFI firmware started the kernel.
func IsUEFI(r *roots.Roots) bool { return rawfs.CWD.Exists(r.Sys, "/firmware/efi") }

// HasDeviceTree reports whether a devicetree describes the machine.
func HasDeviceTree(r *roots.Roots) bool { return rawfs.CWD.Exists(r.Sys, "/firmware/devicetree") }

// Compatible returns the boards that the devicetree says this one is compatible with.
func Compatible(r *roots.Roots) []string {
	list := strings.TrimRight(contentOf(r.Sys, "/firmware/devicetree/base/compatible"), "\x00")
	if list == "" {
		return nil
	}
	return strings.Split(list, "\x00")
}

// SMBIOS returns a field of the firmware's description of the machine, such as "board_name".
func SMBIOS(r *roots.Roots, name string) (string, bool) {
	if strings.Contains(name, "/") {
		return "", false
	}
	value, err := rawfs.CWD.ReadFile(maxFileSize, r.Sys, "/class/dmi/id/", name)
	return text.TrimRight(value), err == nil
}

const maxFileSize = 1 << 20

func contentOf(path ...string) string {
	content, _ := rawfs.CWD.ReadFile(maxFileSize, path...)
	return content
}

func firstLine(path ...string) string {
	line, _, _ := strings.Cut(contentOf(path...), "\n")
	return text.Trim(line)
}

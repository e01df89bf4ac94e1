package host

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/udevbox/udevbox/engine/leaf/roots"
)

type files map[string]string

func (f files) roots(t *testing.T) *roots.Roots {
	dir := t.TempDir()
	for name, content := range f {
		if err := os.MkdirAll(filepath.Dir(dir+name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(dir+name, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	r := roots.Under(dir)
	return &r
}

func TestArchitecture(t *testing.T) {
	for _, c := range [][3]string{
		{"x86_64", "386", "x86-64"}, {"i686", "386", "x86"}, {"aarch64", "arm", "arm64"}, {"armv7l", "arm", "arm"},
		{"armv5teb", "arm", "arm-be"}, {"mips", "mipsle", "mips-le"}, {"mips64", "mips", "mips64"},
		{"mips64le", "mips64le", "mips64-le"}, {"ppc64le", "ppc64le", "ppc64-le"}, {"s390x", "s390x", "s390x"},
		{"riscv64", "riscv64", "riscv64"}, {"loong64", "loong64", "loongarch64"},
	} {
		if got := architecture(c[0], c[1]); got != c[2] {
			t.Errorf("%s on a %s build is %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestVirtualization(t *testing.T) {
	const dmi = "/sys/class/dmi/id/"
	for _, c := range []struct {
		want  string
		files files
	}{
		{"none", files{dmi + "sys_vendor": "Dell Inc.\n", "/proc/self/status": "Name:\tx\nTracerPid:\t0\n"}},
		{"qemu", files{dmi + "sys_vendor": "QEMU\n"}},
		{"amazon", files{dmi + "sys_vendor": "Amazon EC2\n", dmi + "product_name": "m5.large\n"}},
		{"none", files{dmi + "sys_vendor": "Amazon EC2\n", dmi + "product_name": "m5.metal\n"}},
		{"xen", files{"/proc/xen/capabilities": ""}},
		{"none", files{"/proc/xen/capabilities": "control_d\n", "/sys/hypervisor/type": "xen\n"}},
		{"uml", files{"/proc/cpuinfo": "processor\t: 0\nvendor_id\t: User Mode Linux\n"}},
		{"kvm", files{"/proc/device-tree/hypervisor/compatible": "linux,kvm\x00"}},
		{"qemu", files{"/proc/device-tree/fw-cfg@9020000/reg": ""}},
		{"zvm", files{"/proc/sysinfo": "VM00 Control Program: z/VM    7.2.0\n"}},
		{"lxc", files{"/proc/1/environ": "A=b\x00container=lxc\x00", dmi + "sys_vendor": "QEMU\n"}},
		{"none", files{"/proc/1/environ": "my_container=lxc\x00"}},
		{"container-other", files{"/run/systemd/container": "novel\n"}},
		{"podman", files{"/run/host/container-manager": "oci\n", "/run/.containerenv": ""}},
		{"docker", files{"/.dockerenv": ""}},
		{"proot", files{"/proc/self/status": "Name:\tx\nTracerPid:\t7\n", "/proc/7/comm": "proot\n"}},
	} {
		if got := Virtualization(c.files.roots(t)); got != c.want {
			t.Errorf("%q is %s, want %s", c.files, got, c.want)
		}
	}
	kvm := hypervisorOf("KVMKVMKVM\x00\x00\x00", true)
	for vendor, want := range map[string]string{"QEMU": "kvm", "innotek GmbH": "oracle"} {
		if got := virtualMachine(files{dmi + "sys_vendor": vendor}.roots(t), kvm); got != want {
			t.Errorf("%s firmware on a KVM processor is %s, want %s", vendor, got, want)
		}
	}
}

func TestMachineID(t *testing.T) {
	const id = "0123456789abcdef0123456789abcdef"
	for content, valid := range map[string]bool{
		id + "\n": true, "\ufeff" + id + "\r\n": true, "": false, "uninitialized\n": false,
		"00000000000000000000000000000000\n": false, id[1:] + "g": false,
	} {
		if got, ok := MachineID(files{"/etc/machine-id": content}.roots(t)); ok != valid || ok && got.String() != id {
			t.Errorf("%q gives %s, %t", content, got, ok)
		}
	}
}

func TestFiles(t *testing.T) {
	r := files{
		"/usr/lib/os-release": "ID=one\nVERSION_ID=\"12\"\n", "/run/credentials/@system/key": "", "/run/other": "",
		"/sys/firmware/devicetree/base/compatible": "vendor,board\x00vendor,chip\x00",
	}.roots(t)
	if got := Release(r, "VERSION_ID") + Release(r, "ID"); got != "12one" {
		t.Errorf("os-release gives %q", got)
	}
	if !HasCredential(r, "key") || HasCredential(r, "../../other") {
		t.Error("credentials are not exactly the files of their directory")
	}
	if got := Compatible(r); !slices.Equal(got, []string{"vendor,board", "vendor,chip"}) || !HasDeviceTree(r) || IsUEFI(r) {
		t.Errorf("the devicetree gives %q", got)
	}
}

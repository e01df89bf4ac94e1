package host

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	otherVM        = "vm-other"
	otherContainer = "container-other"
)

// Virtualization returns the innermost container manager or hypervisor, such as "docker" or "kvm", or "none".
// The processor is asked only if r is the running system.
func Virtualization(r *roots.Roots) string {
	if name := container(r); name != "" {
		return name
	}
	processor := ""
	if r.Top == "" {
		processor = hypervisorOf(processorSignature())
	}
	if name := virtualMachine(r, processor); name != "" {
		return name
	}
	return "none"
}

// IsContainer reports whether a result of Virtualization is a container, and not a virtual machine or "none".
func IsContainer(name string) bool {
	switch name {
	case "systemd-nspawn", "lxc-libvirt", "lxc", "openvz", "docker", "podman", "rkt", "wsl", "proot", "pouch", otherContainer:
		return true
	}
	return false
}

// InUserNamespace reports whether user IDs are mapped to others outside.
func InUserNamespace(r *roots.Roots) bool {
	mapping, err := rawfs.CWD.ReadFile(maxFileSize, r.Proc, "/self/uid_map")
	return err == nil && text.JoinWords(mapping) != "0_0_4294967295"
}

func container(r *roots.Roots) string {
	// The OpenVZ host has both directories.
	if rawfs.CWD.Exists(r.Proc, "/vz") && !rawfs.CWD.Exists(r.Proc, "/bc") {
		return "openvz"
	}
	if release := firstLine(r.Proc, "/sys/kernel/osrelease"); strings.Contains(release, "Microsoft") || strings.Contains(release, "WSL") {
		return "wsl"
	}
	if _, tracer, ok := strings.Cut(contentOf(r.Proc, "/self/status"), "\nTracerPid:\t"); ok && !strings.HasPrefix(tracer, "0") {
		if tracer, _, _ = strings.Cut(tracer, "\n"); strings.HasPrefix(firstLine(r.Proc, "/", tracer, "/comm"), "proot") {
			return "proot"
		}
	}
	declared := firstLine(r.Volatile("host/container-manager"))
	if declared == "" {
		declared = firstLine(r.Volatile("systemd/container"))
	}
	if declared == "" {
		_, declared, _ = strings.Cut("\x00"+contentOf(r.Proc, "/1/environ"), "\x00container=")
		declared, _, _ = strings.Cut(declared, "\x00")
	}
	// "oci" names a format, so the marker files know better.
	unspecific := declared == "" || declared == "oci"
	switch {
	case IsContainer(declared):
		return declared
	case unspecific && rawfs.CWD.Exists(r.Volatile(".containerenv")):
		return "podman"
	case unspecific && rawfs.CWD.Exists(r.Top, "/.dockerenv"):
		return "docker"
	case declared != "":
		return otherContainer
	}
	return ""
}

// virtualMachine weighs the evidence, given the hypervisor that the processor names.
func virtualMachine(r *roots.Roots, processor string) string {
	firmware := firmwareVendor(r)
	switch firmware {
	case "oracle", "xen", "amazon", "parallels", "google": // These show the processor interface of KVM or Hyper-V.
		return firmware
	}
	if strings.Contains(firstBytes(r.Proc, "/cpuinfo"), "vendor_id\t: User Mode Linux") {
		return "uml"
	}
	if rawfs.CWD.Exists(r.Proc, "/xen") {
		if !isXenControlDomain(r) {
			return "xen"
		}
		// The control domain counts as the host, unless Xen itself is a guest.
		if processor == "xen" || processor == otherVM {
			return ""
		}
		return processor
	}
	verdict := ""
	for _, clue := range [...]string{processor, firmware, sysfsHypervisor(r), deviceTreeHypervisor(r), mainframeHypervisor(r)} {
		if clue == otherVM {
			verdict = clue
		} else if clue != "" {
			return clue
		}
	}
	return verdict
}

// firstBytes reads the start of a file that is long on a large machine.
func firstBytes(path ...string) string {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, path...)
	if err != nil {
		return ""
	}
	defer rawfs.Close(fd)
	var start [128]byte
	n, _ := unix.Read(fd, start[:])
	return string(start[:max(n, 0)])
}

func isXenControlDomain(r *roots.Roots) bool {
	const dom0Feature = 1 << 11
	if features, err := strconv.ParseUint(firstLine(r.Sys, "/hypervisor/properties/features"), 16, 64); err == nil {
		return features&dom0Feature != 0
	}
	return strings.Contains(contentOf(r.Proc, "/xen/capabilities"), "control_d")
}

// hypervisorOf names the hypervisor that has a CPUID signature.
func hypervisorOf(signature string, virtual bool) string {
	if !virtual {
		return ""
	}
	switch strings.TrimRight(signature, "\x00 ") {
	case "KVMKVMKVM", "Linux KVM Hv":
		return "kvm"
	case "TCGTCGTCGTCG":
		return "qemu"
	case "XenVMMXenVMM":
		return "xen"
	case "VMwareVMware":
		return "vmware"
	case "Microsoft Hv":
		return "microsoft"
	case "bhyve bhyve":
		return "bhyve"
	case "QNXQVMBSQG":
		return "qnx"
	case "ACRNACRNACRN":
		return "acrn"
	case "SRESRESRESRE":
		return "sre"
	case "Apple VZ":
		return "apple"
	}
	return otherVM
}

// vendors are the starts of SMBIOS strings that give a hypervisor away.
var vendors = [...]struct{ prefix, name string }{
	{"KVM", "kvm"}, {"OpenStack", "kvm"}, {"KubeVirt", "kvm"}, {"Amazon EC2", "amazon"}, {"QEMU", "qemu"},
	{"VMW", "vmware"}, {"VMware", "vmware"}, {"innotek GmbH", "oracle"}, {"VirtualBox", "oracle"}, {"Xen", "xen"},
	{"Bochs", "bochs"}, {"Parallels", "parallels"}, {"BHYVE", "bhyve"}, {"Hyper-V", "microsoft"},
	{"Apple Virtualization", "apple"}, {"Google Compute Engine", "google"},
}

func firmwareVendor(r *roots.Roots) string {
	// Bit 4 of the BIOS entry's second extension byte says "virtual machine".
	const extension = 0x13
	bios := contentOf(r.Sys, "/firmware/dmi/entries/0-0/raw")
	hasFlag := len(bios) > extension && bios[1] > extension
	flagged := hasFlag && bios[extension]&(1<<4) != 0
	for _, name := range [...]string{"product_name", "sys_vendor", "board_vendor", "bios_vendor", "product_version"} {
		value, _ := SMBIOS(r, name)
		for _, vendor := range &vendors {
			if !strings.HasPrefix(value, vendor.prefix) {
				continue
			}
			// Amazon's bare-metal machines have the same vendor as its virtual ones.
			if vendor.name == "amazon" && !flagged {
				if product, _ := SMBIOS(r, "product_name"); hasFlag || strings.Contains(product, ".metal") {
					return ""
				}
			}
			return vendor.name
		}
	}
	if flagged {
		return otherVM
	}
	return ""
}

func sysfsHypervisor(r *roots.Roots) string {
	kind := firstLine(r.Sys, "/hypervisor/type")
	if kind == "" || kind == "xen" {
		return kind
	}
	return otherVM
}

func deviceTreeHypervisor(r *roots.Roots) string {
	top := r.Proc + "/device-tree/"
	switch compatible := contentOf(top, "hypervisor/compatible"); {
	case strings.HasPrefix(compatible, "linux,kvm"):
		return "kvm"
	case strings.Contains(compatible, "xen"):
		return "xen"
	case strings.Contains(compatible, "vmware"):
		return "vmware"
	case compatible != "":
		return otherVM
	}
	entries, _ := rawfs.CWD.List(top)
	has := func(part string) bool {
		return slices.ContainsFunc(entries, func(e rawfs.Entry) bool { return strings.Contains(e.Name, part) })
	}
	switch {
	case has("ibm,partition-name") && has("hmc-managed?") && !rawfs.CWD.Exists(top, "chosen/qemu,graphic-width"):
		return "powervm"
	case has("fw-cfg"), strings.HasPrefix(contentOf(top, "compatible"), "qemu,pseries"):
		return "qemu"
	}
	return ""
}

func mainframeHypervisor(r *roots.Roots) string {
	_, program, ok := strings.Cut(contentOf(r.Proc, "/sysinfo"), "VM00 Control Program:")
	switch {
	case !ok:
		return ""
	case strings.HasPrefix(text.TrimLeft(program), "z/VM"):
		return "zvm"
	}
	return "kvm"
}

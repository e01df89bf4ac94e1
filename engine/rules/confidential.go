package rules

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// confidentialVM returns what CONST{cvm} compares with: the technology that shields this guest from its host, or "none".
func confidentialVM(r *roots.Roots) string {
	protected, _ := rawfs.CWD.ReadFile(16, r.Sys, "/firmware/uv/prot_virt_guest")
	switch {
	case strings.HasPrefix(protected, "1"):
		return "protvirt"
	case rawfs.CWD.Exists(r.Sys, "/devices/platform/arm-cca-dev"):
		return "cca"
	case rawfs.CWD.Exists(r.Sys, "/devices/platform/sev-guest"):
		return "sev-snp"
	}
	cpus, _ := rawfs.CWD.ReadFile(4<<20, r.Proc, "/cpuinfo")
	if strings.Contains(cpus, " tdx_guest") {
		return "tdx"
	} else if strings.Contains(cpus, " hypervisor") && strings.Contains(cpus, "AuthenticAMD") {
		return sevLevel(r.Dev)
	}
	return "none"
}

// sevLevel reads AMD's SEV status register, which needs the msr driver.
func sevLevel(dev string) string {
	const statusRegister = 0xc0010131
	var status [8]byte
	if fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, dev, "/cpu/0/msr"); err == nil {
		_, _ = unix.Pread(fd, status[:], statusRegister) // It fails where there is no SEV.
		rawfs.Close(fd)
	}
	switch {
	case status[0]&4 != 0:
		return "sev-snp"
	case status[0]&2 != 0:
		return "sev-es"
	case status[0]&1 != 0:
		return "sev"
	}
	return "none"
}

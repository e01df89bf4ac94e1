package initramfs

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"strings"
)

func isELF(content []byte) bool { return bytes.HasPrefix(content, []byte(elf.ELFMAG)) }

func parseELF(content []byte) (*elf.File, error) {
	if !isELF(content) {
		return nil, errors.New("is not a Linux program")
	}
	file, err := elf.NewFile(bytes.NewReader(content))
	if err != nil {
		return nil, fmt.Errorf("is damaged or cut short: %w", err)
	}
	return file, nil
}

// The errors of the checks continue a sentence that begins with the file's name.

func checkArchitecture(content []byte, want string) error {
	file, err := parseELF(content)
	if err != nil {
		return err
	}
	if got := architecture(&file.FileHeader); got != want {
		return fmt.Errorf("is for %s, but the image is for %s", got, want)
	}
	return nil
}

func checkStatic(content []byte) error {
	file, err := parseELF(content)
	if err != nil {
		return err
	}
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_INTERP {
			return errors.New("needs shared libraries; use a static build")
		}
	}
	return nil
}

// architecture returns the name that GOARCH has for a file's machine.
func architecture(h *elf.FileHeader) string {
	var bits, order string
	if h.Class == elf.ELFCLASS64 {
		bits = "64"
	}
	if h.Data == elf.ELFDATA2LSB {
		order = "le"
	}
	switch h.Machine {
	case elf.EM_X86_64:
		return "amd64"
	case elf.EM_386:
		return "386"
	case elf.EM_AARCH64:
		return "arm64"
	case elf.EM_MIPS:
		return "mips" + bits + order
	case elf.EM_PPC64:
		return "ppc64" + order
	case elf.EM_RISCV:
		return "riscv" + bits
	case elf.EM_LOONGARCH:
		return "loong" + bits
	case elf.EM_S390:
		return "s390x"
	}
	return strings.ToLower(strings.TrimPrefix(h.Machine.String(), "EM_"))
}

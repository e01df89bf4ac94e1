package initramfs

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/u-root/u-root/pkg/cpio"
)

const (
	fileMode      = cpio.S_IFREG | 0o644
	programMode   = cpio.S_IFREG | 0o755
	directoryMode = cpio.S_IFDIR | 0o755
	linkMode      = cpio.S_IFLNK | 0o777
	consoleMode   = cpio.S_IFCHR | 0o600
)

type entry struct {
	mode    uint64
	content []byte
}

// An archive holds an image's entries by absolute path. The directories above them are implied.
type archive struct {
	arch    string
	entries map[string]entry
	base    []byte // the image that this one is appended to

	notes        []string // what the user should know, though it stops nothing
	lackFirmware []string // the modules that name firmware, none of which was found
}

func (a *archive) put(name string, e entry) { a.entries[path.Clean(name)] = e }

func (a *archive) link(name, target string) {
	a.put(name, entry{mode: linkMode, content: []byte(target)})
}

// copy adds one of the host's files. If it is an ELF file, it must be for the archive's architecture.
func (a *archive) copy(name, from string, mode uint64) error {
	content, err := readFile(from)
	if err != nil {
		return err
	}
	// Firmware is often an ELF file too, for a device's own processor.
	if isELF(content) && (mode&0o100 != 0 || path.Ext(name) == ".ko") {
		if err := checkArchitecture(content, a.arch); err != nil {
			return fmt.Errorf("%s %w", from, err)
		}
	}
	a.put(name, entry{mode: mode, content: content})
	return nil
}

func (a *archive) staticProgram(name, from string) error {
	if err := a.copy(name, from, programMode); err != nil {
		return err
	}
	if err := checkStatic(a.entries[name].content); err != nil {
		return fmt.Errorf("%s %w", from, err)
	}
	return nil
}

// describe returns a line about an image of a size that holds the archive, and one for each note.
func (a *archive) describe(name string, size int) string {
	var modules, firmware int
	for file, e := range a.entries {
		switch {
		case e.mode != fileMode:
		case strings.HasPrefix(file, firmwareTarget):
			firmware++
		case strings.HasPrefix(file, moduleTarget) && strings.Contains(path.Base(file), ".ko"):
			modules++
		}
	}
	lines := append([]string{fmt.Sprintf("%s: %.1f MiB; modules: %d, firmware files: %d", name, float64(size)/(1<<20), modules, firmware)}, a.notes...)
	if a.lackFirmware != nil {
		lines = append(lines, "no firmware was found for these modules, which some hardware needs: "+strings.Join(a.lackFirmware, " "))
	}
	return strings.Join(lines, "\n") + "\n"
}

// pack returns the base followed by the archive.
func (a *archive) pack(compress bool) ([]byte, error) {
	// The kernel looks for the next archive only at a multiple of four bytes.
	out := bytes.NewBuffer(append(a.base, make([]byte, -len(a.base)&3)...))
	if !compress {
		err := a.writeTo(out)
		return out.Bytes(), err
	}
	zip := gzip.NewWriter(out)
	err := cmp.Or(a.writeTo(zip), zip.Close())
	return out.Bytes(), err
}

func (a *archive) writeTo(w io.Writer) error {
	for _, name := range slices.Sorted(maps.Keys(a.entries)) {
		for dir := path.Dir(name); dir != "/"; dir = path.Dir(dir) {
			if other, ok := a.entries[dir]; ok && other.mode != directoryMode {
				return fmt.Errorf("the image cannot hold %s, since %s is not a directory", name, dir)
			}
			a.put(dir, entry{mode: directoryMode})
		}
	}
	writer := cpio.Newc.Writer(w)
	for i, name := range slices.Sorted(maps.Keys(a.entries)) {
		e := a.entries[name]
		info := cpio.Info{Name: name, Mode: e.mode, Ino: uint64(i + 1), NLink: 1}
		switch e.mode {
		case directoryMode:
			// The kernel would put a directory "lib" in the place of an earlier image's link to usr/lib,
			// but takes "lib/" to mean what the link leads to. The NUL keeps the writer from cleaning
			// the slash away, and ends the name for every reader.
			info.Name += "/\x00"
		case consoleMode:
			info.Rmajor, info.Rminor = 5, 1
		}
		if err := writer.WriteRecord(cpio.StaticRecord(e.content, info)); err != nil {
			return err
		}
	}
	return cpio.WriteTrailer(writer)
}

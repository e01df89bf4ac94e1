package initramfs

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/inspect"
)

const (
	firmwareTarget = "/lib/firmware/"
	maxModuleSize  = 512 << 20
)

// firmwareNames returns the files that a module may ask for. Some are patterns.
func firmwareNames(module []byte) (names []string, err error) {
	if !isELF(module) {
		if module, err = inspect.UnpackModule(module, maxModuleSize); err != nil {
			return nil, fmt.Errorf("cannot be unpacked: %w", err)
		}
	}
	file, err := parseELF(module)
	if err != nil {
		return nil, err
	}
	section := file.Section(".modinfo")
	if section == nil {
		return nil, nil
	}
	fields, err := section.Data()
	if err != nil {
		return nil, fmt.Errorf("is damaged or cut short: %w", err)
	}
	for field := range strings.SplitSeq(string(fields), "\x00") {
		if name, ok := strings.CutPrefix(field, "firmware="); ok && filepath.IsLocal(name) {
			names = append(names, name)
		}
	}
	return names, nil
}

// addFirmware copies what the modules name. modules holds the path in the image of each one's file.
// Most drivers name firmware for more chips than anyone has, so a missing file is no error.
func (im *Image) addFirmware(a *archive, release string, modules map[string]string) error {
	if im.FirmwareDir == "" {
		return nil
	}
	dir, err := filepath.Abs(im.FirmwareDir)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return fmt.Errorf("the firmware directory: %w", err)
	}
	for _, module := range slices.Sorted(maps.Keys(modules)) {
		names, err := firmwareNames(a.entries[modules[module]].content)
		if err != nil {
			a.notes = append(a.notes, fmt.Sprintf("the firmware of %s is left out: %s %v", module, path.Base(modules[module]), err))
		}
		var files []string
		for _, name := range names {
			files = append(files, findFirmware(dir, release, name)...)
		}
		if names != nil && files == nil {
			a.lackFirmware = append(a.lackFirmware, module)
		}
		for _, file := range files {
			if err := a.firmwareFile(dir, file); err != nil {
				return fmt.Errorf("firmware of %s: %w", module, err)
			}
		}
	}
	return nil
}

// findFirmware returns the files below dir that the kernel would load for a name or a pattern. It tries every
// directory for a plain file before it tries a compressed one.
func findFirmware(dir, release, name string) (files []string) {
	found := map[string]bool{}
	for _, suffix := range []string{"", ".zst", ".xz"} {
		for _, place := range []string{"updates/" + release, "updates", release, "."} {
			matches, _ := fs.Glob(os.DirFS(filepath.Join(dir, place)), path.Clean(name)+suffix) // A bad pattern matches nothing.
			for _, match := range matches {
				file, asked := path.Join(place, match), strings.TrimSuffix(match, suffix)
				if info, err := os.Stat(filepath.Join(dir, file)); err == nil && info.Mode().IsRegular() && !found[asked] {
					found[asked], files = true, append(files, file)
				}
			}
		}
	}
	return files
}

// firmwareFile copies a file from below dir. One that has several names, through links, is stored once.
func (a *archive) firmwareFile(dir, file string) error {
	source, err := filepath.EvalSymlinks(filepath.Join(dir, file))
	if err != nil {
		return err
	}
	if stored, inside := strings.CutPrefix(source, dir+"/"); inside && stored != file {
		a.link(firmwareTarget+file, strings.Repeat("../", strings.Count(file, "/"))+stored)
		file = stored
	}
	return a.copy(firmwareTarget+file, source, fileMode)
}

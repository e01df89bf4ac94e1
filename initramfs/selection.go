package initramfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const moduleTarget = "/lib/modules/"

func (im *Image) addModules(a *archive) error {
	if im.ModuleDir == "" {
		if len(im.Modules)+len(im.Kinds)+len(im.Snapshots) > 0 || im.ThisMachine {
			return errors.New("modules are named, but not the directory that holds them; add --module-dir=/lib/modules/RELEASE")
		}
		return nil
	}
	dir, err := releaseDir(im.ModuleDir)
	if err != nil {
		return err
	}
	s, err := readModuleSet(dir)
	if err != nil {
		return err
	}
	if err := im.chooseModules(s); err != nil {
		return err
	}
	release := filepath.Base(dir)
	if err := im.addIndexes(a, s, moduleTarget+release+"/"); err != nil {
		return err
	}
	files := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(s.chosen)) {
		files[name] = path.Join(moduleTarget, release, s.files[name][0])
		if err := a.copy(files[name], filepath.Join(dir, s.files[name][0]), fileMode); err != nil {
			return fmt.Errorf("module %s: %w", name, err)
		}
	}
	return im.addFirmware(a, release, files)
}

// releaseDir returns the absolute path of a kernel's modules. It also takes the directory above, if that holds one kernel.
func releaseDir(given string) (string, error) {
	dir, err := filepath.Abs(given)
	if _, absent := os.Stat(filepath.Join(dir, "modules.dep")); err != nil || absent == nil || filepath.Base(dir) != "modules" {
		return dir, err
	}
	indexes, _ := fs.Glob(os.DirFS(dir), "*/modules.dep")
	var releases []string
	for _, index := range indexes {
		releases = append(releases, path.Dir(index))
	}
	if len(releases) > 1 {
		return "", fmt.Errorf("%s holds several kernels; name one of %s", given, strings.Join(releases, ", "))
	}
	return filepath.Join(dir, strings.Join(releases, "")), nil
}

func (im *Image) chooseModules(s *moduleSet) error {
	wanted, err := im.wantedModules(s)
	if err != nil {
		return err
	}
	omitted, err := im.omittedModules(s)
	if err != nil {
		return err
	}
	isLeftOut := func(name string) bool { return s.files[name] == nil || slices.Contains(omitted, name) }
	if err := s.chooseAll(slices.DeleteFunc(wanted, isLeftOut)); err != nil {
		return err
	}
	var extra []string
	for _, name := range slices.Sorted(maps.Keys(s.chosen)) {
		extra = append(extra, slices.DeleteFunc(companions(name), isLeftOut)...)
	}
	// The modules that are named come last: they bring exactly what modprobe would load, and no companions.
	named, err := s.findAll(im.Modules)
	if err != nil {
		return err
	}
	return s.chooseAll(append(extra, named...))
}

// wantedModules returns the modules of the image's kinds and machines.
func (im *Image) wantedModules(s *moduleSet) (names []string, err error) {
	for _, word := range im.Kinds {
		k, ok := findKind(word)
		if !ok {
			return nil, unknownKind(word)
		}
		names = append(names, s.ofKind(k)...)
	}
	needs, err := im.machineNeeds()
	for _, need := range needs {
		// These come from devices, so they are never taken as patterns.
		if name := strings.ReplaceAll(need, "-", "_"); s.files[name] != nil {
			names = append(names, name)
		}
		names = append(names, s.aliased(need)...)
	}
	return names, err
}

func (im *Image) omittedModules(s *moduleSet) (names []string, err error) {
	var words []string
	for _, word := range im.Omit {
		if k, ok := findKind(word); ok {
			names = append(names, s.ofKind(k)...)
		} else {
			words = append(words, word)
		}
	}
	found, err := s.findAll(words)
	return append(names, found...), err
}

func (im *Image) addIndexes(a *archive, s *moduleSet, target string) error {
	whole := []string{"modules.builtin", "modules.builtin.modinfo"}
	if im.isOverlay() && mayUseModules(a.base) {
		// These take the place of the base's indexes, so they must go on listing its modules.
		entries, err := os.ReadDir(s.dir)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if name := entry.Name(); strings.HasPrefix(name, "modules.") && !strings.HasPrefix(name, "modules.symbols") {
				whole = append(whole, name)
			}
		}
	} else {
		for index, column := range moduleColumns() {
			a.put(target+index, entry{mode: fileMode, content: s.cutDown(index, column)})
		}
		a.put(target+"modules.omitted", entry{mode: fileMode, content: s.omittedAliases()})
	}
	for _, index := range whole {
		if err := a.copy(target+index, filepath.Join(s.dir, index), fileMode); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

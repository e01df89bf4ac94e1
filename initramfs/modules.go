package initramfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// A moduleSet picks modules from the text indexes that depmod writes.
type moduleSet struct {
	dir      string
	indexes  map[string][][]string // the words of each line, by file name
	files    map[string][]string   // by module: its file, then those that it depends on
	builtin  map[string]bool
	softdeps map[string][]string
	chosen   map[string]bool
}

// moduleColumns names the indexes that are cut down, each with the word of a line that tells its module.
func moduleColumns() map[string]int {
	return map[string]int{"modules.dep": 0, "modules.alias": 2, "modules.softdep": 1, "modules.devname": 0, "modules.order": 0}
}

// moduleName takes a module's name or the path of its file.
func moduleName(word string) string {
	name, _, _ := strings.Cut(path.Base(word), ".ko")
	return strings.ReplaceAll(name, "-", "_")
}

func readModuleSet(dir string) (*moduleSet, error) {
	s := &moduleSet{
		dir: dir, indexes: map[string][][]string{}, files: map[string][]string{},
		builtin: map[string]bool{}, softdeps: map[string][]string{}, chosen: map[string]bool{},
	}
	columns := moduleColumns()
	columns["modules.builtin"] = 0
	for index, column := range columns {
		content, err := readFile(filepath.Join(dir, index))
		if errors.Is(err, fs.ErrNotExist) && index == "modules.dep" {
			return nil, fmt.Errorf("%w; is that a kernel's module directory, and has depmod run?", err)
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for line := range strings.Lines(string(content)) {
			if words := strings.Fields(line); len(words) > column && line[0] != '#' {
				s.indexes[index] = append(s.indexes[index], words)
			}
		}
	}
	for _, words := range s.indexes["modules.dep"] {
		files := append([]string{strings.TrimSuffix(words[0], ":")}, words[1:]...)
		if !filepath.IsLocal(files[0]) {
			return nil, fmt.Errorf("%s/modules.dep: %s is outside that directory", dir, files[0])
		}
		s.files[moduleName(files[0])] = files
	}
	for _, words := range s.indexes["modules.builtin"] {
		s.builtin[moduleName(words[0])] = true
	}
	for _, words := range s.indexes["modules.softdep"] {
		name := moduleName(words[1])
		s.softdeps[name] = append(s.softdeps[name], words[2:]...)
	}
	return s, nil
}

// find returns the modules that a name, an alias or a pattern stands for.
func (s *moduleSet) find(word string) (names []string) {
	plain := strings.ReplaceAll(word, "-", "_")
	if name := moduleName(word); !strings.Contains(word, "/") && (s.files[name] != nil || s.builtin[name]) {
		return []string{name}
	}
	for name, files := range s.files {
		if glob.Match(word, files[0]) || glob.Match(plain, name) {
			names = append(names, name)
		}
	}
	return append(names, s.aliased(word)...)
}

// aliased returns the modules that claim an alias.
func (s *moduleSet) aliased(alias string) (names []string) {
	plain := strings.ReplaceAll(alias, "-", "_")
	for _, words := range s.indexes["modules.alias"] {
		if glob.Match(words[1], alias) || len(words[1]) == len(plain) && strings.ReplaceAll(words[1], "-", "_") == plain {
			names = append(names, moduleName(words[2]))
		}
	}
	return names
}

func (s *moduleSet) choose(name string) error {
	if s.chosen[name] || s.builtin[name] && s.files[name] == nil {
		return nil
	}
	if s.files[name] == nil {
		return fmt.Errorf("module %s is needed, but modules.dep has no line for it; run depmod", name)
	}
	s.chosen[name] = true
	var needs []string
	for _, file := range s.files[name][1:] {
		needs = append(needs, moduleName(file))
	}
	// A soft dependency may be missing, and "pre:" and "post:" find nothing.
	for _, word := range s.softdeps[name] {
		needs = append(needs, s.find(word)...)
	}
	for _, need := range needs {
		if err := s.choose(need); err != nil {
			return err
		}
	}
	return nil
}

// findAll is find for words that the user gave, each of which must stand for something.
func (s *moduleSet) findAll(words []string) (names []string, err error) {
	for _, word := range words {
		found := s.find(word)
		if found != nil {
			names = append(names, found...)
			continue
		}
		var hint string
		if _, isKind := findKind(word); isKind {
			hint = "; that is a kind of module, so use --kinds=" + word
		} else if near := text.Nearest(word, slices.Sorted(maps.Keys(s.files))); near != "" {
			hint = fmt.Sprintf("; did you mean %q?", near)
		}
		return nil, fmt.Errorf("no module %q in %s%s", word, s.dir, hint)
	}
	return names, nil
}

func (s *moduleSet) chooseAll(names []string) error {
	for _, name := range names {
		if err := s.choose(name); err != nil {
			return err
		}
	}
	return nil
}

func (s *moduleSet) cutDown(index string, column int) (content []byte) {
	for _, words := range s.indexes[index] {
		if s.chosen[moduleName(words[column])] {
			content = append(content, strings.Join(words, " ")+"\n"...)
		}
	}
	return content
}

// omittedAliases returns the lines of modules.alias for the drivers of disks and network cards that are not chosen.
// With them, "udevadm list missing" can name the module that an image lacks.
func (s *moduleSet) omittedAliases() (content []byte) {
	omitted := map[string]bool{}
	for _, k := range kinds() {
		if k.name == "storage" || k.name == "net" || k.name == "usb" {
			for _, name := range s.ofKind(k) {
				omitted[name] = !s.chosen[name]
			}
		}
	}
	for _, words := range s.indexes["modules.alias"] {
		if omitted[moduleName(words[2])] && strings.Contains(words[1], ":") {
			content = append(content, strings.Join(words, " ")+"\n"...)
		}
	}
	return content
}

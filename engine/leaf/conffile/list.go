package conffile

import (
	"slices"
	"sort"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// File is a configuration file that takes effect: one on disk, or a built-in default.
type File struct {
	Name    string // what the files are sorted by
	Path    string // what messages call it
	Builtin string // the text of a built-in file; empty for one on disk
}

// Text returns the file's decoded content.
func (f File) Text() (string, error) {
	if f.Builtin != "" {
		return f.Builtin, nil
	}
	return Read(f.Path)
}

// List returns the files in dirs whose names end in suffix, sorted by name.
//
// Of several files with one name the first directory's counts, and builtin comes after the last directory.
// A link to /dev/null masks its name. Hidden files and missing directories are passed over,
// and a directory that cannot be read gives a finding.
func List(dirs []string, suffix string, builtin ...File) ([]File, []Finding) {
	var findings []Finding
	files := make([]File, 0, len(builtin))
	offer := func(file File) {
		at := sort.Search(len(files), func(i int) bool { return files[i].Name >= file.Name })
		if at == len(files) || files[at].Name != file.Name {
			files = append(files, file)
			copy(files[at+1:], files[at:])
			files[at] = file
		}
	}
	for _, dir := range dirs {
		entries, err := rawfs.Anywhere.List(dir)
		if err != nil && err != unix.ENOENT && err != unix.ENOTDIR {
			findings = append(findings, Finding{File: dir, Cause: "cannot list the directory: " + err.Error()})
		}
		for _, entry := range entries {
			if entry.Name[0] == '.' || !strings.HasSuffix(entry.Name, suffix) || entry.Type == unix.DT_DIR {
				continue
			}
			file := File{Name: entry.Name, Path: dir + "/" + entry.Name}
			if entry.Type != unix.DT_REG && isMask(file.Path) {
				file.Path = ""
			}
			offer(file)
		}
	}
	for _, file := range builtin {
		offer(file)
	}
	return slices.DeleteFunc(files, func(file File) bool { return file.Path == "" }), findings
}

// isMask also reads the link, because an early boot or an image's tree may have no null device.
func isMask(path string) bool {
	if target, _ := rawfs.Anywhere.ReadLink(path); strings.HasSuffix(target, "/dev/null") {
		return true
	}
	var stat unix.Stat_t
	return unix.Stat(path, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFCHR
}

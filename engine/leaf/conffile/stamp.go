package conffile

import "golang.org/x/sys/unix"

// Stamp remembers the state of files and directories, to tell when what was read from them is out of date.
// Add a path before reading it, so that a change during the read is not missed.
type Stamp struct{ paths []stampedPath }

type stampedPath struct {
	path  string
	state fileState
}

type fileState struct {
	device, inode uint64
	size, changed int64
}

func stateOf(path string) fileState {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return fileState{}
	}
	return fileState{uint64(stat.Dev), stat.Ino, stat.Size, stat.Ctim.Nano()} //nolint:unconvert // Dev is narrower on MIPS.
}

// Add records paths as they are now. They need not exist.
func (s *Stamp) Add(paths ...string) {
	for _, path := range paths {
		s.paths = append(s.paths, stampedPath{path, stateOf(path)})
	}
}

// AddFiles records those of files that are on disk.
func (s *Stamp) AddFiles(files []File) {
	for _, file := range files {
		if file.Builtin == "" {
			s.Add(file.Path)
		}
	}
}

// Changed reports whether any recorded path has appeared, gone or been written since.
func (s *Stamp) Changed() bool {
	for _, p := range s.paths {
		if stateOf(p.path) != p.state {
			return true
		}
	}
	return false
}

package hwdb

import (
	"errors"
	"io"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/hwdb"
)

const binary = "udev/hwdb.bin"

func (a *applet) update() error {
	if top := a.target.Top; top != "" && !rawfs.CWD.Exists(top, "/.") {
		return errors.New("the root " + top + " is not a directory")
	}
	files, findings := conffile.List(a.target.Search("udev/hwdb.d"), ".hwdb")
	var source hwdb.Source
	for _, file := range files {
		// Names go in without the root, so that the bytes do not depend on where an image was built.
		findings = append(findings, source.AddFile(file.Path, strings.TrimPrefix(file.Path, a.target.Top))...)
	}
	faulty := false
	for _, finding := range findings {
		a.tell(finding.String())
		faulty = faulty || finding.Severity != conffile.Note
	}
	path := a.destination()
	if faulty && (a.line.Has("strict") || len(files) == 0) {
		return errors.New(path + " is left as it was, because of the problems above")
	}
	if len(files) == 0 {
		return a.withoutSources(path)
	}
	if err := a.keepSubset(&source); err != nil {
		return err
	}
	if err := replace(path, source.WriteTo); err != nil {
		return errors.New("cannot write " + path + ": " + err.Error())
	}
	for _, first := range hwdb.Paths(&a.target) {
		if a.line.Has("file") || sameFile(first, path) {
			break
		} else if rawfs.CWD.Exists(first) {
			a.tell(name + ": " + first + " is read in place of the new " + path + "; remove it if it is out of date")
			break
		}
	}
	return nil
}

func (a *applet) tell(message string) {
	_, _ = io.WriteString(a.Stderr, message+"\n") // There is nowhere else to say it.
}

func (a *applet) destination() string {
	if file, named := a.line.Lookup("file"); named {
		return file
	} else if !a.line.Has("usr") {
		return a.target.Etc(binary)
	}
	// Where the two are apart and udev's files are in /lib, libudev looks only there.
	if _, err := rawfs.CWD.ReadLink(rawfs.Parent(a.target.Lib(""))); err != nil && rawfs.CWD.Exists(a.target.Lib("udev")) {
		return a.target.Lib(binary)
	}
	return a.target.UsrLib(binary)
}

// withoutSources removes the system's database, whose sources have all gone.
func (a *applet) withoutSources(path string) error {
	const cause = "there are no .hwdb files in the udev/hwdb.d directories"
	if a.line.Has("file") {
		return errors.New(cause)
	}
	switch err := rawfs.CWD.Unlink(path); err {
	case nil:
		a.tell(name + ": " + cause + ", so " + path + " was removed")
	case unix.ENOENT, unix.ENOTDIR:
		a.tell(name + ": " + cause + ", so there is nothing to compile")
	default:
		return errors.New("cannot remove " + path + ": " + err.Error())
	}
	return nil
}

func (a *applet) keepSubset(source *hwdb.Source) error {
	if keepAll := !a.line.Has("keep-property"); !keepAll || a.line.Has("drop-property") {
		matches := func(name, pattern string) bool { return glob.Match(pattern, name) }
		source.KeepProperties(func(name string) bool {
			return (keepAll || a.selects("keep-property", name, matches)) && !a.selects("drop-property", name, matches)
		})
	}
	wanted := func(string) bool { return !a.line.Has("keep-match") }
	if a.line.Has("this-machine") {
		keys, err := machineKeys(a.Roots)
		if err != nil {
			return err
		}
		wanted = hwdb.MatchingAny(keys)
	}
	source.KeepMatches(func(pattern string) bool {
		return (a.selects("keep-match", pattern, strings.HasPrefix) || wanted(pattern)) && !a.selects("drop-match", pattern, strings.HasPrefix)
	})
	return nil
}

// selects reports whether s fits any of the values given for an option.
func (a *applet) selects(option, s string, fits func(s, value string) bool) bool {
	for _, given := range a.line.Options {
		if given.Name == option && fits(s, given.Value) {
			return true
		}
	}
	return false
}

func sameFile(a, b string) bool {
	var first, second unix.Stat_t
	return unix.Stat(a, &first) == nil && unix.Stat(b, &second) == nil && first.Dev == second.Dev && first.Ino == second.Ino
}

// replace puts a whole new file at path, or leaves the old one. Programs that have the old one mapped keep it.
// It takes no io.WriterTo, since that would link os.File's ways of splicing into the binary.
func replace(path string, fill func(io.Writer) (int64, error)) error {
	var old unix.Stat_t
	if unix.Stat(path, &old) == nil && old.Mode&unix.S_IFMT != unix.S_IFREG {
		return errors.New("it is not a regular file")
	}
	if dir := rawfs.Parent(path); dir != "" {
		if err := rawfs.CWD.MkdirAll(dir); err != nil {
			return err
		}
	}
	fd, temporary, err := createBeside(path)
	if err != nil {
		return err
	}
	if _, err = fill(descriptor(fd)); err == nil {
		err = unix.Fchmod(fd, 0o444) // Whatever the umask is, every program must be able to read it.
	}
	if err == nil {
		err = unix.Fsync(fd)
	}
	if closeErr := unix.Close(fd); err == nil {
		err = closeErr
	}
	if err == nil {
		err = unix.Rename(temporary, path)
	}
	if err != nil {
		_ = unix.Unlink(temporary) // The first error says more.
	}
	return err
}

func createBeside(path string) (fd int, temporary string, err error) {
	for n := unix.Getpid(); ; n++ {
		temporary = path + ".new" + strconv.Itoa(n)
		if fd, err = rawfs.CWD.Open(unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600, temporary); err != unix.EEXIST {
			return fd, temporary, err
		}
	}
}

type descriptor int

func (fd descriptor) Write(data []byte) (int, error) {
	if err := rawfs.WriteAll(int(fd), data); err != nil {
		return 0, err
	}
	return len(data), nil
}

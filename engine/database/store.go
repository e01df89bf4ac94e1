package database

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const maxRecordSize = 64 << 20

// Store is the database under one directory. Its methods may run at once for different devices,
// also in different processes.
//
// A device's ID is the name of its file: "b8:0" and "c1:3" for nodes, "n2" for interfaces,
// and "+subsystem:name" for the rest.
type Store struct {
	Dir string
}

// Load parses the record of id into r, which must be empty, and returns the file's content.
// If there is none, the error is unix.ENOENT.
func (s Store) Load(id string, r *Record) (string, error) {
	// Few devices of this kind have a record, and asking costs less than a failed open.
	if strings.HasPrefix(id, "+") && !s.Has(id) {
		return "", unix.ENOENT
	}
	fd, err := rawfs.CWD.Open(unix.O_RDONLY|unix.O_NOFOLLOW, 0, s.Dir, "/data/", id)
	if err != nil {
		return "", err
	}
	var scratch [2048]byte
	raw, err := rawfs.ReadAll(fd, scratch[:0], maxRecordSize)
	var stat unix.Stat_t
	r.Persistent = unix.Fstat(fd, &stat) == nil && stat.Mode&unix.S_ISVTX != 0
	rawfs.Close(fd)
	content := string(raw)
	r.Parse(content)
	return content, err
}

// Has reports whether id has a record.
func (s Store) Has(id string) bool { return rawfs.CWD.Exists(s.Dir, "/data/", id) }

// Save replaces the record of id with content, from Record.Append. Readers see the old record or the new one.
func (s Store) Save(id string, content []byte, persistent bool) error {
	mode := uint32(0o644)
	if persistent {
		mode |= unix.S_ISVTX
	}
	path := s.Dir + "/data/" + id
	target := path
	if len(content) > 0 || persistent {
		target = s.Dir + "/data/" + temporaryPrefix + id[:min(len(id), unix.NAME_MAX-len(temporaryPrefix))]
	}
	const flags = unix.O_WRONLY | unix.O_CREAT | unix.O_EXCL
	fd, err := create(target, flags, mode)
	if err == unix.EEXIST { // A record that had content, or what a crash left.
		if target == path {
			target = s.Dir + "/data/" + temporaryPrefix + id
		}
		_ = rawfs.CWD.Unlink(target)
		fd, err = create(target, flags, mode)
	}
	if err != nil {
		return &os.PathError{Op: "create", Path: path, Err: err}
	}
	if len(content) > 0 {
		err = rawfs.WriteAll(fd, content)
	}
	rawfs.Close(fd)
	if err == nil && target != path {
		err = unix.Rename(target, path)
	}
	if err != nil {
		_ = rawfs.CWD.Unlink(target)
		return &os.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}

// temporaryPrefix hides a record while it is written.
const temporaryPrefix = ".#"

// create opens a file, first making the directories above it if they are missing.
func create(path string, flags int, mode uint32) (int, error) {
	fd, err := rawfs.CWD.Open(flags, mode, path)
	if err == unix.ENOENT {
		if err = rawfs.CWD.MkdirAll(rawfs.Parent(path)); err == nil {
			return rawfs.CWD.Open(flags, mode, path)
		}
	}
	return fd, err
}

// Remove deletes the record of id. It need not exist.
func (s Store) Remove(id string) error {
	if err := rawfs.CWD.Unlink(s.Dir, "/data/", id); err != nil && err != unix.ENOENT {
		return &os.PathError{Op: "remove", Path: s.Dir + "/data/" + id, Err: err}
	}
	return nil
}

// Tag lists id in the index that libudev enumerates a tag by.
func (s Store) Tag(id, tag string) error {
	path := s.Dir + "/tags/" + tag + "/" + id
	fd, err := create(path, unix.O_RDONLY|unix.O_CREAT|unix.O_NOFOLLOW, 0o444)
	if err != nil {
		return &os.PathError{Op: "create", Path: path, Err: err}
	}
	rawfs.Close(fd)
	return nil
}

// Untag undoes Tag.
func (s Store) Untag(id, tag string) { _ = rawfs.CWD.Unlink(s.Dir, "/tags/", tag, "/", id) }

// IDs returns the devices that have records.
func (s Store) IDs() []string { return visibleNames(s.Dir + "/data") }

func visibleNames(dir string) []string {
	entries, _ := rawfs.CWD.List(dir)
	names := make([]string, 0, len(entries))
	for _, entry := range entries {
		if entry.Name[0] != '.' {
			names = append(names, entry.Name)
		}
	}
	return names
}

// Sweep removes half-written records and claims, and the tags of devices that have no record.
// Nothing else may be writing to the store.
func (s Store) Sweep() {
	entries, _ := rawfs.CWD.List(s.Dir, "/data")
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name, temporaryPrefix) {
			_ = rawfs.CWD.Unlink(s.Dir, "/data/", entry.Name)
		}
	}
	for _, link := range visibleNames(s.Dir + "/links") {
		_ = rawfs.CWD.Unlink(s.Dir, "/links/", link, "/", temporaryPrefix)
	}
	s.pruneIndex("/tags/")
}

// pruneIndex removes the entries of devices without a record from each directory of an index.
func (s Store) pruneIndex(index string) {
	for _, group := range visibleNames(s.Dir + index) {
		dir := s.Dir + index + group
		entries, _ := rawfs.CWD.List(dir)
		for _, entry := range entries {
			if !s.Has(entry.Name) {
				_ = rawfs.CWD.Unlink(dir, "/", entry.Name)
			}
		}
		_ = rawfs.CWD.Rmdir(dir) // It stays if it is still in use.
	}
}

// JournalName is the file in which the daemon notes which devices it has been told of.
const JournalName = "journal"

// Cleanup forgets every device but the persistent ones, as an initramfs does before it hands over.
func (s Store) Cleanup() error {
	for _, id := range s.IDs() {
		var stat unix.Stat_t
		if unix.Lstat(s.Dir+"/data/"+id, &stat) == nil && stat.Mode&unix.S_ISVTX == 0 {
			if err := s.Remove(id); err != nil {
				return err
			}
		}
	}
	_ = rawfs.CWD.Unlink(s.Dir, "/", JournalName)
	s.pruneIndex("/tags/")
	s.pruneIndex("/links/")
	s.pruneIndex("/static_node-tags/") // Its entries are named after nodes, so all go.
	_ = rawfs.CWD.Rmdir(s.Dir, "/static_node-tags")
	return nil
}

// NodeID returns the ID of the device with a node of these numbers.
func NodeID(block bool, major, minor uint32) string {
	var scratch [24]byte
	id := append(scratch[:0], 'c')
	if block {
		id[0] = 'b'
	}
	id = append(strconv.AppendUint(id, uint64(major), 10), ':')
	return string(strconv.AppendUint(id, uint64(minor), 10))
}

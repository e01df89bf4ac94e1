// Package journal stores what the daemon knows beyond the records of the database: which devices it has been told of,
// which events did not take effect, and which were still queued when it ended.
//
// The records cannot serve for that. Most devices have none, and none says where its device was, which a
// replayed removal must. Comparing the journal with sysfs is the daemon's only way to recover.
//
// The file is a sequence of entries, each a letter for its kind, a length, a colon, that many bytes and a newline.
package journal

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// The kinds of entry.
const (
	kindBoot        = 'B' // the boot's ID
	kindRoot        = 'R' // which root directory the daemon had
	kindQueued      = 'q' // the facts of an event that was queued
	kindOwed        = 'o' // those of an event that did not take effect
	kindUnannounced = 'u' // those of a device that was there, and had no event
	kindCheckpoint  = '=' // all that was queued before is finished
	kindStray       = 'l' // a link that may exist though no record lists it
	kindPending     = 'p' // a whole event that is left for the next daemon
	kindLost        = '!' // events were lost, and sysfs has not been compared since
	kindProperty    = 'e' // KEY=VALUE, for the rules of every event
)

const (
	// bufferSize is how much may be unwritten while events keep coming.
	bufferSize = 4 << 10
	// slack is how far the file may grow beyond twice its compacted size.
	slack = 512 << 10
)

// Journal is one process's hold on the file. It is not safe for concurrent use.
//
// While the file cannot be written, or another process has it, entries stay in the buffer.
type Journal struct {
	// SkipInodes saves a system call for each device. One that is replaced unseen then counts as changed.
	SkipInodes bool

	tree       *device.Tree
	boot, root string
	// dir is the file's directory, locked, or -1. It stays within reach when /run is moved. The file itself
	// is open only for a moment, or its file system could not be made read-only at shutdown.
	dir rawfs.Dir

	buffer    []byte
	size      int  // how much of the content is in the file
	isDirty   bool // an event was queued since the last checkpoint
	flushAt   int  // a length of the buffer
	compactAt int  // a length of the whole content
}

// Origin says who wrote the journal that Open found.
type Origin uint8

const (
	// Nobody means that there was none.
	Nobody Origin = iota
	// EarlierDaemon means one since the machine booted.
	EarlierDaemon
	// EarlierBoot means that the run directory is on a disk, and all in it is out of date.
	EarlierBoot
)

// Open takes the journal over, and returns what it held. What an earlier daemon had queued and not finished is now owed.
// The boot's ID is "" if it is not known.
func Open(tree *device.Tree, boot string) (*Journal, *State, Origin) {
	j := &Journal{tree: tree, boot: boot, dir: -1}
	var stat unix.Stat_t
	_ = unix.Stat(tree.Roots.Top+"/", &stat)
	j.root = strconv.FormatUint(uint64(stat.Dev), 10) + ":" + strconv.FormatUint(stat.Ino, 10) //nolint:unconvert // Dev is narrower on MIPS.
	content := j.readFile()
	state, origin := parse(content), EarlierDaemon
	if content == "" {
		origin = Nobody
	} else if state.boot != boot && state.boot != "" && boot != "" {
		state, origin = parse(""), EarlierBoot
	}
	if state.root != j.root {
		state.Properties = nil // Those of an initramfs are not for the real root's rules.
	}
	state.oweUnfinished()
	j.Replace(state)
	return j, state, origin
}

// lock reports whether the directory is ours, and takes it if it is free.
func (j *Journal) lock() bool {
	if j.dir < 0 {
		fd, err := unix.Open(j.tree.Store.Dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		if err == nil && unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) == unix.EWOULDBLOCK {
			rawfs.Close(fd)
		} else if err == nil {
			j.dir = rawfs.Dir(fd)
		}
	}
	return j.dir >= 0
}

func (j *Journal) unlock() {
	if j.dir >= 0 {
		_ = unix.Flock(int(j.dir), unix.LOCK_UN) // A program between fork and exec has a copy of the descriptor.
		j.dir.Close()
		j.dir = -1
	}
}

// Close writes what is left, and leaves the journal to the next process.
func (j *Journal) Close() {
	j.Flush()
	j.unlock()
}

func (j *Journal) readFile() string {
	if !j.lock() {
		return ""
	}
	content, _ := j.dir.ReadFile(1<<30, database.JournalName)
	return content
}

// Load returns what the journal holds now.
func (j *Journal) Load() *State {
	if j.size == 0 {
		return parse(string(j.buffer))
	}
	return parse(j.readFile() + string(j.buffer))
}

// Replace makes state the journal's whole content. It writes in place, which needs no room for a copy.
func (j *Journal) Replace(state *State) {
	state.boot, state.root = j.boot, j.root
	j.buffer, j.size = state.render(), 0
	j.compactAt = 2*len(j.buffer) + slack
	j.write()
}

func (j *Journal) write() {
	defer func() { j.flushAt = len(j.buffer) + bufferSize }()
	if !j.lock() {
		return
	}
	flags := unix.O_WRONLY | unix.O_CREAT | unix.O_APPEND | unix.O_CLOEXEC | unix.O_NOFOLLOW
	if j.size == 0 {
		flags |= unix.O_TRUNC
	}
	fd, err := unix.Openat(int(j.dir), database.JournalName, flags, 0o600) // Not rawfs, which would wait for a descriptor.
	if err != nil {
		if err == unix.ENOENT { // The directory was removed. The next write looks for a new one.
			j.unlock()
		}
		return
	}
	defer rawfs.Close(fd)
	if n, _ := unix.Write(fd, j.buffer); n == len(j.buffer) && cap(j.buffer) > 2*bufferSize {
		j.size, j.buffer = j.size+n, nil
	} else if n > 0 {
		j.size, j.buffer = j.size+n, j.buffer[:copy(j.buffer, j.buffer[n:])]
	}
}

// Flush writes the buffer.
func (j *Journal) Flush() {
	if j.size+len(j.buffer) > j.compactAt {
		j.Replace(j.Load())
	} else if len(j.buffer) > 0 {
		j.write()
	}
}

func appendEntry(out []byte, kind byte, payload string) []byte {
	out = strconv.AppendInt(append(out, kind), int64(len(payload)), 10)
	return append(append(append(out, ':'), payload...), '\n')
}

func (j *Journal) add(kind byte, payload []byte) {
	j.buffer = strconv.AppendInt(append(j.buffer, kind), int64(len(payload)), 10)
	if j.buffer = append(append(append(j.buffer, ':'), payload...), '\n'); len(j.buffer) >= j.flushAt {
		j.Flush()
	}
}

// Queued notes an event that says whether or where a device is. It also settles what the device was owed.
func (j *Journal) Queued(event string) {
	var scratch [512]byte
	tree := j.tree
	if j.SkipInodes {
		tree = nil
	}
	if facts := appendFacts(scratch[:0], tree, event); facts != nil {
		j.isDirty = true
		j.add(kindQueued, facts)
	}
}

// Owe notes an event that did not take effect, with the links that it may have made.
func (j *Journal) Owe(event string, links []string) {
	if facts := appendFacts(nil, nil, event); facts != nil {
		j.add(kindOwed, facts)
	}
	for _, link := range links {
		j.add(kindStray, []byte(link))
	}
	j.Flush()
}

// Checkpoint says that every event so far is finished.
func (j *Journal) Checkpoint() {
	if j.isDirty {
		j.isDirty = false
		j.add(kindCheckpoint, nil)
	}
	j.Flush()
}

// HandOver stores the events that are left for the next daemon, and whether any were lost. All others are finished.
func (j *Journal) HandOver(pending []string, lost bool) {
	for _, event := range pending {
		j.buffer = appendEntry(j.buffer, kindPending, event)
	}
	if lost {
		j.add(kindLost, nil)
	}
	j.Checkpoint()
}

// cutEntry returns the first entry of content. It fails at the end, and on one that a crash cut short.
func cutEntry(content string) (kind byte, payload, rest string, ok bool) {
	head, rest, found := strings.Cut(content, ":")
	if !found || head == "" {
		return 0, "", "", false
	}
	length, err := strconv.ParseUint(head[1:], 10, 30)
	if err != nil || int(length) >= len(rest) || rest[length] != '\n' {
		return 0, "", "", false
	}
	return head[0], rest[:length], rest[length+1:], true
}

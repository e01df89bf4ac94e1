package hwdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"runtime/debug"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// ErrCorrupt is what every error about the content of a database wraps.
var ErrCorrupt = errors.New("not a valid hardware database")

type corruption string

func (c corruption) Error() string {
	return ErrCorrupt.Error() + ": " + string(c) + "; make it again with \"hwdb update\""
}

func (corruption) Unwrap() error { return ErrCorrupt }

const (
	errBadNode   corruption = "a node lies outside its part of the file"
	errBadString corruption = "a string lies outside the file or has no end"
	errNotATree  corruption = "its nodes do not form a tree"
	errDeepTree  corruption = "a pattern is far longer than any key"
	errShrunk    corruption = "the file was cut short, or became unreadable, while in use"
)

// DB is a compiled database. It is safe for concurrent use, apart from Close.
//
// Opening checks only the header. Damage elsewhere is an error of the call that meets it.
type DB struct {
	data   []byte
	mapped bool
	root   uint64
	// A later version of the format may make these larger.
	nodeSize, edgeSize, valueSize int
}

// Open maps the database at path into memory.
func Open(path string) (*DB, error) {
	db, err := openMapped(path)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return db, nil
}

func openMapped(path string) (*DB, error) {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, path)
	if err != nil {
		return nil, err
	}
	defer rawfs.Close(fd)
	var stat unix.Stat_t
	switch err := unix.Fstat(fd, &stat); {
	case err != nil:
		return nil, err
	case stat.Mode&unix.S_IFMT != unix.S_IFREG:
		return nil, corruption("it is not a regular file")
	case stat.Size == 0:
		return nil, corruption("it is empty")
	case stat.Size > maxFileSize:
		return nil, corruption("it is larger than the limit of 1 GiB")
	}
	data, err := unix.Mmap(fd, 0, int(stat.Size), unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return nil, err
	}
	db, err := New(data)
	if err != nil {
		_ = unix.Munmap(data) // The first error says more.
		return nil, err
	}
	db.mapped = true
	return db, nil
}

// New returns the database that data holds. The caller must not change data afterwards.
func New(data []byte) (db *DB, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	if !bytes.HasPrefix(data, []byte(signature)) {
		return nil, corruption("it does not start with " + signature)
	} else if len(data) < headerSize {
		return nil, corruption("it ends inside its header")
	} else if size := number(data, headerFileSize); size != uint64(len(data)) {
		return nil, corruption("it has " + strconv.Itoa(len(data)) + " bytes where its header says " + strconv.FormatUint(size, 10))
	}
	const largest = 1024
	node, edge, value := number(data, headerNodeSize), number(data, headerEdgeSize), number(data, headerValueSize)
	if node < nodeSize || edge < edgeSize || value < shortValueSize || max(node, edge, value) > largest {
		return nil, corruption("its header gives impossible sizes")
	}
	return &DB{data: data, root: number(data, headerRoot), nodeSize: int(node), edgeSize: int(edge), valueSize: int(value)}, nil
}

// Close releases the database. What lookups returned stays valid.
func (db *DB) Close() error {
	data := db.data
	if db.data = nil; !db.mapped || data == nil {
		return nil
	}
	return unix.Munmap(data)
}

// catchFault is deferred by all that reads the mapping: touching a page that was truncated away raises SIGBUS.
func catchFault(previous bool, err *error) {
	debug.SetPanicOnFault(previous)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		*err = errShrunk
	default:
		panic(cause)
	}
}

// node is a node of the tree whose edges and values are known to lie inside the file.
type node struct{ start, edges, values, end int }

// reader reads the tree and keeps the first error. After one, it gives only empty nodes, so every walk ends soon.
type reader struct {
	*DB
	err error
	// budget is the number of bytes of nodes that may still be read. A walk of a tree reads none twice.
	budget int
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// node returns the node at an offset, which must end before limit, the start of its parent. That rules out cycles.
func (r *reader) node(offset uint64, limit int) (n node, label string) {
	if r.err != nil || offset < headerSize || offset > uint64(limit) || int(offset) > limit-r.nodeSize {
		r.fail(errBadNode)
		return node{}, ""
	}
	n.start = int(offset)
	head := r.data[n.start : n.start+nodeSize]
	n.edges = n.start + r.nodeSize
	n.values = n.edges + int(head[nodeEdgeCount])*r.edgeSize
	end := uint64(n.values) + min(number(head, nodeValueCount), maxFileSize)*uint64(r.valueSize)
	if end > uint64(limit) {
		r.fail(errBadNode)
		return node{}, ""
	}
	n.end = int(end)
	if r.budget -= n.end - n.start; r.budget < 0 {
		r.fail(errNotATree)
		return node{}, ""
	}
	if at := number(head, nodeLabel); at != 0 {
		label = r.string(at)
	}
	return n, label
}

// child returns the node that the edge at an offset in n leads to.
func (r *reader) child(n node, edge int) (node, string) {
	return r.node(number(r.data, edge+edgeChild), n.start)
}

// string returns a string that points into the file.
func (r *reader) string(offset uint64) string {
	if offset < uint64(len(r.data)) {
		rest := r.data[offset:]
		if n := bytes.IndexByte(rest[:min(len(rest), maxString+2)], 0); n >= 0 {
			return unsafe.String(&rest[0], n)
		}
	}
	r.fail(errBadString)
	return ""
}

// name returns the name of the property in the value at an offset, or "" if it holds something else.
func (r *reader) name(value int) string {
	if name := r.string(number(r.data, value+valueName)); name != "" && name[0] == ' ' {
		return name[1:]
	}
	return ""
}

// rank orders the values that compete for one name: the highest wins, and of equals the last found.
// Its low half is the line.
func (r *reader) rank(value int) uint64 {
	if r.valueSize < valueSize {
		return 0
	}
	file := uint64(binary.LittleEndian.Uint16(r.data[value+valuePriority:]))
	if file == 0 { // Without priorities, the names of the files were stored in their order.
		file = number(r.data, value+valueFile)
	}
	return file<<32 | uint64(binary.LittleEndian.Uint32(r.data[value+valueLine:]))
}

// file returns the name of the source of the value at an offset, if the format has it.
func (r *reader) file(value int) string {
	if r.valueSize < valueSize {
		return ""
	}
	return r.string(number(r.data, value+valueFile))
}

func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

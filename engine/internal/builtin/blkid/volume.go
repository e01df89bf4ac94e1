package blkid

import (
	"errors"
	"io"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// page is the unit of reading. It is a multiple of the usual sector sizes, as direct reads need.
	page = 4 * kib
	// windowSize reaches from the start of a device to the end of a btrfs superblock.
	// One such read costs the kernel less than two small ones.
	windowSize = 68 * kib
	spareSize  = 28 * kib

	// maxReads bounds the work that a device's content can cause.
	maxReads = 8192
	// floppySize is the size up to which a device is taken to hold one thing only.
	floppySize = 1440 * kib
)

var errTooManyReads = errors.New("its structures take more than 8192 reads to follow")

// memory is what one probe reads into. Pages that no read reaches never become resident.
type memory [windowSize + spareSize]byte

// idleMemory holds buffers between probes. It carries nothing from one probe to the next.
var idleMemory sync.Pool

// extent is a part of the device that has been read.
type extent struct {
	start uint64
	data  block
}

// volume is a device, or the part of one from some offset on, as the probes see it.
type volume struct {
	fd    int
	image io.ReaderAt // read instead of fd if not nil

	base, size uint64
	sectorSize uint64 // 0 until the kernel has been asked
	session    uint64 // where the last session of an optical disc starts
	whole      bool   // not a partition
	optical    bool
	detached   bool // an image that stands for no device
	hardDisk   bool // could have been behind a RAID controller, whose rarer marks are then worth their reads
	zoned      bool
	character  bool // a UBI volume
	direct     bool // reads bypass the page cache
	noRAID     bool
	filter     func(name, usage string) bool // nil for every format

	memory    *memory
	window    extent
	pieces    [8]extent // the latest reads outside the window
	spareUsed int
	reads     int
	// err is the first failure. Once it is set nothing more is read, and what the probes say is void.
	err error
}

func (v *volume) release() {
	if v.memory != nil {
		// Several disks are probed at once, and their buffers would be a tenth of an idle daemon.
		if unix.Getpagesize() == page { // Larger pages would reach into other objects.
			_ = unix.Madvise(v.memory[:], unix.MADV_DONTNEED)
		}
		idleMemory.Put(v.memory)
		v.memory, v.window = nil, extent{}
		v.forget()
	}
}

func (v *volume) buffer() *memory {
	if v.memory == nil {
		if v.memory, _ = idleMemory.Get().(*memory); v.memory == nil {
			v.memory = new(memory) // the allocator aligns objects of this size to a page
		}
	}
	return v.memory
}

func (v *volume) isFloppySized() bool { return v.size <= floppySize && !v.character }

// sector returns the logical sector size.
func (v *volume) sector() uint64 {
	if v.sectorSize == 0 {
		v.sectorSize = 512
		if n, err := unix.IoctlGetUint32(v.fd, unix.BLKSSZGET); err == nil && n > 512 {
			v.sectorSize = uint64(n)
		}
	}
	return v.sectorSize
}

// preload reads up to length bytes from offset on in one go. It ends the life of blocks from the window before.
// A failure is not kept: the bad sector may be one that no probe asks for.
func (v *volume) preload(offset, length uint64) {
	start := (v.base + offset) &^ (page - 1)
	end := min(roundUp(v.base+min(offset+length, v.size), page), start+windowSize)
	if v.err != nil || end <= start || v.window.start == start && uint64(len(v.window.data)) >= end-start {
		return
	}
	data, _ := v.read(v.buffer()[:end-start], start)
	v.window = extent{start, data}
}

// preloadEnd is preload for the last bytes of the volume.
func (v *volume) preloadEnd(length uint64) {
	length = min(length, v.size)
	v.preload(v.size-length, length)
}

func roundUp(n, unit uint64) uint64 { return (n + unit - 1) &^ (unit - 1) }

func (e *extent) slice(start, length uint64) block {
	if start < e.start || start+length > e.start+uint64(len(e.data)) {
		return nil
	}
	from := start - e.start
	return e.data[from : from+length : from+length]
}

// at returns length bytes at offset, or nil if they lie outside the volume or cannot be read.
// The block lasts until the next preload or forget, and must not be changed. The caller bounds length.
func (v *volume) at(offset, length uint64) block {
	if offset > v.size || length > v.size-offset || length == 0 {
		return nil
	}
	if b := v.window.slice(v.base+offset, length); b != nil {
		return b
	}
	return v.outsideWindow(v.base+offset, length)
}

func (v *volume) outsideWindow(offset, length uint64) block {
	for i := range v.pieces {
		if b := v.pieces[i].slice(offset, length); b != nil {
			return b
		}
	}
	if v.err == nil && v.reads >= maxReads {
		v.err = errTooManyReads
	}
	if v.err != nil {
		return nil
	}
	start := offset &^ (page - 1)
	data, err := v.read(v.room(int(roundUp(offset+length, page)-start)), start)
	// A disc may mix data with audio tracks, which cannot be read as data.
	if err != nil && !v.optical {
		v.err = err
	}
	piece := &v.pieces[v.reads%len(v.pieces)]
	*piece = extent{start, data}
	return piece.slice(offset, length)
}

// room returns size bytes that start on a page.
func (v *volume) room(size int) []byte {
	if size <= spareSize-v.spareUsed {
		v.spareUsed += size
		return v.buffer()[windowSize+v.spareUsed-size:][:size]
	}
	b := make([]byte, size+page)
	return b[-uintptr(unsafe.Pointer(&b[0]))&(page-1):][:size]
}

// forget ends the life of every block from outside the window, so that a long walk needs no more memory than a short one.
//
//go:noinline
func (v *volume) forget() {
	clear(v.pieces[:])
	v.spareUsed = 0
}

// read returns the part of into that one read filled.
func (v *volume) read(into []byte, offset uint64) (block, error) {
	v.reads++
	if v.image != nil {
		n, err := v.image.ReadAt(into, int64(offset))
		if err == io.EOF {
			err = nil
		}
		return into[:n], err
	}
	for {
		n, err := unix.Pread(v.fd, into, int64(offset))
		switch {
		case err == nil:
			return into[:n], nil
		case err == unix.EINVAL && v.direct: // sectors larger than a page
			v.direct = false
			if _, err := unix.FcntlInt(uintptr(v.fd), unix.F_SETFL, unix.O_NONBLOCK); err != nil {
				return nil, err
			}
		case err != unix.EINTR:
			return nil, err
		}
	}
}

// has reports whether magic stands at offset.
//
//go:noinline
func (v *volume) has(offset uint64, magic string) bool {
	return v.at(offset, uint64(len(magic))).has(0, magic)
}

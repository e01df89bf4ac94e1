// Package turn orders the events that the kernel hands to separate helper processes.
//
// All helpers share one small file. Each locks the byte that stands for its device and sequence number, and then
// waits for the bytes of earlier numbers, of its own device and those above it. The kernel drops the locks of
// a helper that dies. The file's content remembers which numbers have come.
package turn

import (
	"encoding/binary"
	"math"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
)

const (
	slots    = 1024 // devices whose latest number is remembered; slot 0 is for all events together
	slotSize = 16
	// gapPatience is how long an event waits for an earlier one that has not shown up. It may never come:
	// events of other network namespaces take numbers too.
	gapPatience = 250 * time.Millisecond
)

// Turn is the right to handle an event.
type Turn struct {
	fd   int
	boot [16]byte
}

// Take waits until the earlier events of the devices at devPaths, the event's own first, and of their parents
// are done. If a later event of the device was handled already, late is true. The boot's ID keeps apart
// the numbers of an earlier boot, where the file outlives one.
func Take(path string, boot [16]byte, seqnum uint64, devPaths ...string) (t Turn, late bool, err error) {
	t.boot = boot
	if t.fd, err = rawfs.CWD.Open(unix.O_RDWR|unix.O_CREAT|unix.O_NOFOLLOW, 0o600, path); err != nil {
		return t, false, err
	}
	own, position := t.hash(devPaths[0]), int64(seqnum%math.MaxUint32)+1
	t.lock(unix.F_WRLCK, region(own)+position, 1)
	if seqnum == 0 { // Started by hand: it only needs the device to itself.
		return t, false, nil
	}
	t.awaitEarlierNumbers(seqnum)
	for _, devPath := range devPaths {
		for ; devPath != ""; devPath = rawfs.Parent(devPath) {
			t.lock(unix.F_RDLCK, region(t.hash(devPath)), position)
		}
	}
	slot := int64(1 + own%(slots-1))
	if t.read(slot, own) > seqnum {
		return t, true, nil
	}
	t.write(slot, own, seqnum)
	return t, false, nil
}

// End lets the next event go ahead.
func (t Turn) End() { rawfs.Close(t.fd) }

func (t Turn) hash(devPath string) uint64 { return siphash.Sum64(t.boot, []byte(devPath)) }

// region returns the first of a device's 2³² bytes. Devices that share one only wait for each other needlessly.
func region(hash uint64) int64 { return int64(hash>>35+1) << 32 }

func (t Turn) lock(kind int16, start, length int64) {
	request := unix.Flock_t{Type: kind, Start: start, Len: length}
	for command := unix.F_OFD_SETLKW; ; {
		err := unix.FcntlFlock(uintptr(t.fd), command, &request)
		if err == unix.EINVAL && command == unix.F_OFD_SETLKW {
			command = unix.F_SETLKW // Before Linux 3.15.
		} else if err != unix.EINTR {
			return
		}
	}
}

// awaitEarlierNumbers gives helpers that started earlier the time to take their locks.
// The first helper of a boot cannot know whether there are any, so it waits as for a gap.
func (t Turn) awaitEarlierNumbers(seqnum uint64) {
	all := t.hash("")
	var seen uint64
	for pause, since := time.Millisecond, time.Now(); ; pause = min(2*pause, 8*time.Millisecond) {
		latest := t.read(0, all)
		if latest+1 >= seqnum {
			break
		} else if latest != seen {
			seen, since = latest, time.Now()
		} else if time.Since(since) > gapPatience+time.Duration(min(seqnum-latest, 100))*time.Millisecond {
			break // The nearest to the gap gives up first, which keeps the others in order.
		}
		time.Sleep(pause)
	}
	t.lock(unix.F_WRLCK, 0, 1)
	if t.read(0, all) < seqnum {
		t.write(0, all, seqnum)
	}
	t.lock(unix.F_UNLCK, 0, 1)
}

// read returns the number in a slot, or 0 if the slot is another's.
func (t Turn) read(slot int64, key uint64) uint64 {
	var entry [slotSize]byte
	if n, _ := unix.Pread(t.fd, entry[:], slot*slotSize); n < slotSize || binary.LittleEndian.Uint64(entry[:]) != key {
		return 0
	}
	return binary.LittleEndian.Uint64(entry[8:])
}

func (t Turn) write(slot int64, key, seqnum uint64) {
	var entry [slotSize]byte
	binary.LittleEndian.PutUint64(entry[:], key)
	binary.LittleEndian.PutUint64(entry[8:], seqnum)
	_, _ = unix.Pwrite(t.fd, entry[:], slot*slotSize) // Without it, order still holds among the helpers that overlap.
}

package blkid

import (
	"io"
	"testing"

	"golang.org/x/sys/unix"
)

func ext4Disk(t testing.TB, size int64) disk {
	d := emptyDisk(t, size)
	d.put(kib+0x38, padded("\x53\xef", 0x28), le(8, 0x40), someID, "root")
	return d
}

func TestProbesReadLittle(t *testing.T) {
	for size, want := range map[int64]int{0: 0, mib: 1, 16 * mib: 2, 1024 * mib: 3} {
		d := ext4Disk(t, size)
		v := volumeOf(d)
		v.size = uint64(size)
		if tags, err := v.probe(); err != nil || v.reads != want || size > 0 && tags.Get("TYPE") != "ext4" {
			t.Errorf("%d bytes: %d reads, want %d; found %q and %v", size, v.reads, want, tags, err)
		}
	}
}

// scratched is a disk with one byte that cannot be read.
type scratched struct {
	io.ReaderAt
	at int64
}

func (s scratched) ReadAt(into []byte, at int64) (int, error) {
	if at <= s.at && s.at < at+int64(len(into)) {
		return 0, unix.EIO
	}
	return s.ReaderAt.ReadAt(into, at)
}

func TestBadSectors(t *testing.T) {
	const size = 16 * mib
	d := ext4Disk(t, size)
	for _, test := range []struct {
		at      int64
		optical bool
		want    error
	}{
		{at: 22 * kib}, // among the sectors that are read only because they lie between others
		{at: size - 50*kib},
		{at: kib, want: unix.EIO},
		{at: size - 8*kib, want: unix.EIO}, // it could be a RAID member
		{at: 32 * kib, optical: true},
	} {
		v := volumeOf(d)
		v.image, v.optical = scratched{d, test.at}, test.optical
		if tags, err := v.probe(); err != test.want || err == nil && tags.Get("LABEL") != "root" {
			t.Errorf("%+v: got %q and %v", test, tags, err)
		}
	}
}

// lockedBeyond is a drive that refuses every read past its first bytes.
type lockedBeyond struct {
	io.ReaderAt
	readable int64
}

func (l lockedBeyond) ReadAt(into []byte, at int64) (int, error) {
	if at+int64(len(into)) > l.readable {
		return 0, unix.EIO
	}
	return l.ReaderAt.ReadAt(into, at)
}

func TestLUKSOnALockedDrive(t *testing.T) {
	d := emptyDisk(t, 1024*mib)
	d.luks2(0, "LUKS\xba\xbe")
	v := volumeOf(d)
	v.image = lockedBeyond{d, 16 * mib}
	if tags, err := v.probe(); err != nil || tags.Get("TYPE") != "crypto_LUKS" || tags.Get("LABEL") != "my vault" {
		t.Errorf("got %q and %v", tags, err)
	}
}

func TestReadsAreBounded(t *testing.T) {
	v := &volume{image: sparse{}, size: 1 << 40}
	for i := uint64(0); v.at(i*page, 1) != nil && i < 2*maxReads; i++ {
		v.forget()
	}
	if v.reads != maxReads || v.err != errTooManyReads {
		t.Errorf("got %d reads and %v", v.reads, v.err)
	}
}

func BenchmarkProbe(b *testing.B) {
	opened := volumeOf(ext4Disk(b, 1024*mib))
	b.ReportAllocs()
	for b.Loop() {
		v := *opened
		tags, err := v.probe()
		if err != nil {
			b.Fatal(err)
		}
		export(tags, func(_, _ string) {})
		v.release()
	}
}

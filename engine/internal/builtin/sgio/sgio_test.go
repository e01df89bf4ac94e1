package sgio

import (
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The numbers are those of scsi/sg.h and linux/bsg.h.
func TestLayouts(t *testing.T) {
	var v3 header3
	var v4 header4
	got := [...]uintptr{unsafe.Offsetof(v3.data), unsafe.Offsetof(v3.timeout), unsafe.Offsetof(v3.status), unsafe.Offsetof(v3.hostStatus), unsafe.Sizeof(v3)}
	want := map[uintptr][5]uintptr{4: {16, 28, 44, 48, 64}, 8: {16, 40, 64, 68, 88}}[unsafe.Sizeof(uintptr(0))]
	if got != want {
		t.Errorf("sg_io_hdr: got %v, want %v", got, want)
	}
	got = [...]uintptr{unsafe.Offsetof(v4.sense), unsafe.Offsetof(v4.data), unsafe.Offsetof(v4.timeout), unsafe.Offsetof(v4.driverStatus), unsafe.Sizeof(v4)}
	if want := [...]uintptr{48, 80, 88, 108, 160}; got != want {
		t.Errorf("sg_io_v4: got %v, want %v", got, want)
	}
}

func TestRefusedVersionIsNotTriedAgain(t *testing.T) {
	for refusal, want := range map[unix.Errno]error{unix.EINVAL: nil, unix.ENOSYS: nil, unix.EPERM: unix.EPERM} {
		d := Device{Version4: true}
		got := d.inEitherVersion(func() Result {
			if d.Version4 {
				return Result{Err: refusal}
			}
			return Result{}
		})
		if got.Err != want || d.Version4 != (want != nil) {
			t.Errorf("after %v: got %v, and version 4 is %v", refusal, got.Err, d.Version4)
		}
	}
}

func TestReasonReadsBothFormats(t *testing.T) {
	for _, sense := range [][senseSize]byte{{0xf0, 2: 0x25, 12: 0x24, 13: 1}, {0x72, 5, 0x24, 1}} {
		result := Result{Status: 2, Sense: sense}
		if got, want := result.String(), "status 02, adapter 00, sense 05/24/01"; got != want || result.OK() {
			t.Errorf("%x: got %q, want %q", sense, got, want)
		}
	}
}

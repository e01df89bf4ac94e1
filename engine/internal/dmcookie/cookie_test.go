package dmcookie

import (
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// unusedCookie makes a semaphore as libdevmapper does, under a key that nobody has.
func unusedCookie(t *testing.T) (cookie string, id uintptr) {
	ipcrm := lab.Tool(t, "ipcrm", "util-linux")
	for key := uintptr(1); ; key++ {
		id, errno := semget(magic|key, unix.IPC_CREAT|unix.IPC_EXCL|0o600)
		if errno == 0 {
			t.Cleanup(func() { lab.Run(t, ipcrm, "-s", strconv.Itoa(int(id))) })
			const primarySource = 0x40 << 16
			return strconv.Itoa(primarySource | int(key)), id
		} else if errno != unix.EEXIST {
			lab.Unavailable(t, "System V semaphores: %v", errno)
		}
	}
}

func TestReleaseCountsDownByOne(t *testing.T) {
	cookie, id := unusedCookie(t)
	if errno := semop(id, &sembuf{op: 2}); errno != 0 {
		t.Fatal(errno)
	}
	// The third release finds nobody waiting, and must not block.
	for i, wantZero := range []bool{false, true, true} {
		if err := Release(cookie); err != nil {
			t.Fatal(err)
		}
		if isZero := semop(id, &sembuf{flags: noWait}) == 0; isZero != wantZero {
			t.Errorf("after release %d, the semaphore is zero: %v", i+1, isZero)
		}
	}
}

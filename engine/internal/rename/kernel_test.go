package rename

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// The real interfaces have the indexes from firstIndex on, and start as eth0 to eth3.
const firstIndex, interfaces = 100, 4

func onKernel(t *testing.T, body func(ip func(string) string)) {
	program := lab.Tool(t, "ip", "iproute2")
	lab.Isolate(t, func() {
		ip := func(words string) string { return lab.Run(t, program, strings.Fields(words)...) }
		ip("link add eth0 index 100 type veth peer name eth1 index 101")
		ip("link add eth2 index 102 type veth peer name eth3 index 103")
		body(ip)
	})
}

func realNames(t *testing.T) (names []string) {
	for i := range interfaces {
		iface, err := net.InterfaceByIndex(firstIndex + i)
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, iface.Name)
	}
	return names
}

func expectReal(t *testing.T, want ...string) {
	t.Helper()
	if got := realNames(t); strings.Join(got, " ") != strings.Join(want, " ") {
		t.Fatalf("got %s, want %s", got, want)
	}
	if _, err := os.Stat("/run/udev/renames"); err == nil {
		t.Fatal("something still waits")
	}
}

// event does what a helper process does for an add event and the move that follows.
func event(t *testing.T, i int, current, wanted string) {
	r := New("/run/udev", logger.Logger{})
	defer r.Close()
	if _, err := r.Rename(firstIndex+i, current, wanted); err != nil && err != errWaiting {
		t.Error(err)
	}
	r.Retry()
}

func TestRingsOnTheKernel(t *testing.T) {
	onKernel(t, func(func(string) string) {
		for _, order := range []string{"01", "10", "012", "021", "102", "120", "201", "210"} {
			before := realNames(t)
			want := append(append(append([]string{}, before[1:len(order)]...), before[0]), before[len(order):]...)
			for _, digit := range order {
				event(t, int(digit-'0'), before[digit-'0'], want[digit-'0'])
			}
			expectReal(t, want...)
		}
		for round := range 20 {
			before := realNames(t)
			want := append(before[1:interfaces:interfaces], before[0])
			if round%2 == 0 { // a chain that ends in a free name
				want[interfaces-1] = "new" + strconv.Itoa(round)
			}
			var group sync.WaitGroup
			for i := range interfaces {
				group.Go(func() { event(t, i, before[i], want[i]) })
			}
			group.Wait()
			expectReal(t, want...)
		}
	})
}

func TestAlternativeNamesOnTheKernel(t *testing.T) {
	onKernel(t, func(ip func(string) string) {
		ip("link property add dev eth0 altname enp0s3 altname spare")
		event(t, 0, "eth0", "enp0s3")
		for range 2 {
			event(t, 1, "eth1", "longer-than-fifteen")
		}
		expectReal(t, "enp0s3", "eth1", "eth2", "eth3")
		if shown := ip("link show"); !strings.Contains(shown, "altname spare") || !strings.Contains(shown, "altname longer-than-fifteen") {
			t.Error(shown)
		}
	})
}

// mortalKernel kills its process after a number of requests to rename.
type mortalKernel struct {
	kernel
	left int
}

func (k *mortalKernel) Rename(index int, name string) error {
	err := k.kernel.Rename(index, name)
	if k.left--; k.left == 0 {
		_ = unix.Kill(os.Getpid(), unix.SIGKILL)
		select {}
	}
	return err
}

func TestKilledInTheMiddleOfARing(t *testing.T) {
	const variable = "UDEVBOX_RENAMES_TO_LIVE"
	// The victim is a child of the isolated test, which is process 1 of its namespace.
	if left, err := strconv.Atoi(os.Getenv(variable)); err == nil && os.Getppid() == 1 {
		r, names := New("/run/udev", logger.Logger{}), realNames(t)
		r.kernel = &mortalKernel{r.kernel, left}
		_, _ = r.Rename(firstIndex+2, names[2], names[0])
		return
	}
	onKernel(t, func(func(string) string) {
		leftAside := 0
		for left, killed := 1, true; killed; left++ {
			before := realNames(t)
			event(t, 0, before[0], before[1])
			event(t, 1, before[1], before[2])
			victim := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$")
			victim.Env = append(os.Environ(), variable+"="+strconv.Itoa(left))
			if killed = victim.Run() != nil; left > 20 {
				t.Fatal("the victim never finishes")
			}
			if strings.HasPrefix(realNames(t)[0], "swap_") {
				leftAside++
			}
			r := New("/run/udev", logger.Logger{})
			r.Retry()
			r.Close()
			expectReal(t, before[1], before[2], before[0], before[3])
		}
		if leftAside != 3 {
			t.Errorf("%d kills left a temporary name, want 3", leftAside)
		}
	})
}

package netif

import (
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const loopback = 1

func TestKernel(t *testing.T) {
	lab.Isolate(t, func() {
		var k Kernel
		defer k.Close()
		if !k.IsNamed(loopback, "lo") || k.IsNamed(loopback, "l") || k.IsNamed(9999, "lo") {
			t.Error("IsNamed is wrong")
		}
		if err := k.SetAddress(loopback, []byte{1, 0, 0, 0, 0, 0}); err != unix.EADDRNOTAVAIL {
			t.Errorf("a multicast address gives %v", err)
		}
		const tooShort = "numerical result out of range (Attribute failed policy validation)"
		if err := k.Set(loopback, []byte{1}, unix.IFLA_MTU); !errors.Is(err, unix.ERANGE) || err.Error() != tooShort {
			t.Errorf("an MTU of one byte's length gives %v", err)
		}
		address := [6]byte{2, 0, 0, 0, 0, 7}
		if allocations := testing.AllocsPerRun(10, func() {
			if err := k.SetAddress(loopback, address[:]); err != nil || !k.IsNamed(loopback, "lo") {
				t.Error(err)
			}
			if kind, got, err := k.Hardware("lo"); kind != unix.ARPHRD_LOOPBACK || got != address || err != nil {
				t.Error("the address was not set")
			}
		}); allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
		// These make the answer several pages long.
		var names []string
		for i := range 200 {
			names = append(names, strings.Repeat("n", 100)+strconv.Itoa(i))
			if err := k.AddAlternativeName(loopback, names[i]); errors.Is(err, unix.EOPNOTSUPP) {
				t.Skip("this kernel has no alternative names")
			}
		}
		state, err := k.State(loopback)
		if err != nil {
			t.Fatal(err)
		}
		slices.Sort(names)
		if slices.Sort(state.AlternativeNames); !slices.Equal(state.AlternativeNames, names) {
			t.Errorf("%d of 200 names came back", len(state.AlternativeNames))
		}
		if _, err := k.State(9999); !errors.Is(err, unix.ENODEV) {
			t.Errorf("a missing interface gives %v", err)
		}
	})
}

// BenchmarkRequests compares the ioctls with the general request that could stand for them.
func BenchmarkRequests(b *testing.B) {
	address := []byte{2, 0, 0, 0, 0, 0}
	for name, request := range map[string]func(*Kernel) error{
		"Name+Hardware": func(k *Kernel) error { k.IsNamed(loopback, "lo"); _, _, err := k.Hardware("lo"); return err },
		"State":         func(k *Kernel) error { _, err := k.State(loopback); return err },
		"SetAddress":    func(k *Kernel) error { address[5]++; return k.SetAddress(loopback, address) },
	} {
		b.Run(name, func(b *testing.B) {
			runtime.LockOSThread() // The thread ends with the benchmark, and its namespace with it.
			if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
				b.Skip("no private network namespace: ", err)
			}
			var k Kernel
			defer k.Close()
			for b.ReportAllocs(); b.Loop(); {
				if err := request(&k); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

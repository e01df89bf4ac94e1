// Probe runs in a guest. It calls a builtin as "udevadm test-builtin" does, or prints the state that builtins change.
//
//	probe hwdb|keyboard|uaccess SYSPATH [ARG]...
//	probe keys|axes|acl NODE
package main

import (
	"fmt"
	"log"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/hwquery"
	"github.com/udevbox/udevbox/engine/internal/builtin/keyboard"
	"github.com/udevbox/udevbox/engine/internal/builtin/uaccess"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	const getKeyCode, getAxis = 0x80084504, 0x80184540 // on amd64
	switch verb, path := os.Args[1], os.Args[2]; verb {
	case "keys":
		fd := must(unix.Open(path, unix.O_RDONLY, 0))
		for scan := range uint32(256) {
			pair := [2]uint32{scan}
			_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), getKeyCode, uintptr(unsafe.Pointer(&pair)))
			fmt.Printf("key %x %d %d\n", scan, pair[1], errno)
		}
	case "axes":
		fd := must(unix.Open(path, unix.O_RDONLY, 0))
		for code := range uintptr(2) {
			var axis [6]int32
			_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), getAxis+code, uintptr(unsafe.Pointer(&axis)))
			fmt.Println("axis", code, axis[1:], int(errno))
		}
	case "acl":
		acl := make([]byte, 256)
		n, _ := unix.Getxattr(path, "system.posix_acl_access", acl)
		fmt.Printf("%o %x\n", must(os.Stat(path)).Mode().Perm(), acl[:max(n, 0)])
	default:
		system := &builtin.System{Roots: roots.Host(), Log: logger.New(os.Stderr, logger.Info)}
		run := map[string]builtin.Func{"hwdb": hwquery.New(system).Run, "keyboard": keyboard.Run, "uaccess": uaccess.Run}[verb]
		err := run(&builtin.Call{
			System: system, Log: system.Log, Args: os.Args[3:], Device: must(must(device.Open(system.Roots)).Find(path)),
			Observe: func(key, value string) { fmt.Println(key + "=" + value) },
		})
		if err != builtin.ErrNoResult {
			must(0, err)
		}
	}
}

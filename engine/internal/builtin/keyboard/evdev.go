package keyboard

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// axis is struct input_absinfo.
type axis struct{ value, minimum, maximum, fuzz, flat, resolution int32 }

const lastAxis = 0x3f // ABS_MAX

// evdev is an open input device node.
type evdev int

func (fd evdev) setKey(scanCode, keyCode uint32) error {
	pair := [2]uint32{scanCode, keyCode}
	return fd.ioctl(request(runtime.GOARCH, true, 0x04, unsafe.Sizeof(pair)), unsafe.Pointer(&pair)) // EVIOCSKEYCODE
}

func (fd evdev) axis(code uint32) (a axis, err error) {
	err = fd.ioctl(request(runtime.GOARCH, false, 0x40+code, unsafe.Sizeof(a)), unsafe.Pointer(&a)) // EVIOCGABS
	return a, err
}

func (fd evdev) setAxis(code uint32, a axis) error {
	return fd.ioctl(request(runtime.GOARCH, true, 0xc0+code, unsafe.Sizeof(a)), unsafe.Pointer(&a)) // EVIOCSABS
}

func (fd evdev) ioctl(request uintptr, argument unsafe.Pointer) error {
	for {
		switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(argument)); errno {
		case 0:
			return nil
		case unix.EINTR:
		default:
			return errno
		}
	}
}

// request returns the number of an evdev ioctl. MIPS and PowerPC have the two direction bits the other way round.
func request(arch string, write bool, number uint32, size uintptr) uintptr {
	switch arch {
	case "mips", "mipsle", "mips64", "mips64le", "ppc64", "ppc64le":
		write = !write
	}
	direction := uintptr(1 << 31)
	if write {
		direction = 1 << 30
	}
	return direction | size<<16 | 'E'<<8 | uintptr(number)
}

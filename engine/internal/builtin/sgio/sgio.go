// Package sgio sends SCSI commands through the kernel's SG_IO interface.
package sgio

import (
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
)

// Command is a command descriptor block. Its first byte gives its length.
type Command [16]byte

// Len returns how many bytes of the block are sent.
func (c *Command) Len() int { return int("\x06\x0a\x0a\x0c\x10\x0c\x0c\x0c"[c[0]>>5]) }

// Inquiry returns the command that asks for size bytes of standard INQUIRY data.
func Inquiry(size byte) Command { return Command{0x12, 4: size} }

// Target is a device that takes commands.
type Target interface {
	// Send runs a command, which may fill data. What the device leaves unfilled is zero.
	Send(command Command, data []byte) Result
}

// Device is a Target behind a node: a disk, a drive, or a node of the sg or bsg driver.
type Device struct {
	ident.Node
	Timeout time.Duration
	// Version4 says which form of the request to try first. Only bsg takes version 4, and it takes no other.
	Version4 bool

	// The kernel is given the addresses of these.
	command Command
	sense   [senseSize]byte
}

const requestSGIO = 0x2285

// header3 is struct sg_io_hdr.
type header3 struct {
	interfaceID, direction   int32
	commandLen, maxSenseLen  uint8
	_                        uint16
	dataLen                  uint32
	data, command, sense     *byte
	timeout, _, _            uint32
	_                        uintptr
	status, _, _, _          uint8
	hostStatus, driverStatus uint16
	_, _, _                  uint32
}

// header4 is struct sg_io_v4, which is the same on all machines.
type header4 struct {
	guard, _, _, commandLen             uint32
	command, _                          uint64
	_, _, _, maxSenseLen                uint32
	sense                               uint64
	_, _, _, dataLen                    uint32
	_, data                             uint64
	timeout, _                          uint32
	_                                   uint64
	_, driverStatus, hostStatus, status uint32
	_                                   [10]uint32
}

// Send implements Target. If the node refuses one version of the request, it keeps to the other.
func (d *Device) Send(command Command, data []byte) Result {
	clear(data)
	d.command, d.sense = command, [senseSize]byte{}
	result := d.inEitherVersion(func() Result { return d.send(data) })
	result.Sense = d.sense
	return result
}

func (d *Device) inEitherVersion(send func() Result) Result {
	result := send()
	// The sg driver refuses with ENOSYS, and the others with EINVAL.
	if result.Err == unix.EINVAL || result.Err == unix.ENOSYS {
		d.Version4 = !d.Version4
		result = send()
	}
	return result
}

func (d *Device) send(data []byte) Result {
	if d.Version4 {
		return d.send4(data)
	}
	const noTransfer, fromDevice = -1, -3
	// bsg copies in a whole header4 before it looks at the version.
	var request struct {
		header3
		_ [unsafe.Sizeof(header4{}) - unsafe.Sizeof(header3{})]byte
	}
	h := &request.header3
	*h = header3{
		interfaceID: 'S', direction: noTransfer, timeout: uint32(d.Timeout / time.Millisecond),
		command: &d.command[0], commandLen: uint8(d.command.Len()), sense: &d.sense[0], maxSenseLen: senseSize,
	}
	if len(data) > 0 {
		h.direction, h.data, h.dataLen = fromDevice, &data[0], uint32(len(data))
	}
	err := d.Ioctl(requestSGIO, unsafe.Pointer(h))
	return Result{Err: err, Status: h.status, Host: uint8(h.hostStatus), Driver: uint8(h.driverStatus)}
}

func (d *Device) send4(data []byte) Result {
	// These addresses travel as numbers, which the runtime would not update.
	var pinner runtime.Pinner
	defer pinner.Unpin()
	address := func(p *byte) uint64 {
		pinner.Pin(p)
		return uint64(uintptr(unsafe.Pointer(p)))
	}
	h := header4{
		guard: 'Q', timeout: uint32(d.Timeout / time.Millisecond),
		command: address(&d.command[0]), commandLen: uint32(d.command.Len()), sense: address(&d.sense[0]), maxSenseLen: senseSize,
	}
	if len(data) > 0 {
		h.data, h.dataLen = address(&data[0]), uint32(len(data))
	}
	err := d.Ioctl(requestSGIO, unsafe.Pointer(&h))
	return Result{Err: err, Status: uint8(h.status), Host: uint8(h.hostStatus), Driver: uint8(h.driverStatus)}
}

// Package ataid is the ata_id helper, which reads the identity of an ATA or ATAPI drive.
package ataid

import (
	"time"
	"unsafe"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

var command = getopt.Command{
	Name:  "ata_id",
	Usage: "[--export] DEVICE",
	About: "Print the model and serial number of an ATA drive.",
	Options: []getopt.Option{
		{Name: "export", Short: 'x', Help: "Print identity and features as KEY=VALUE lines"},
	},
	Examples: "ata_id /dev/sda\nata_id --export /dev/sr0",
}

// Main returns 1 if the node cannot be opened, and 2 if it is no ATA drive.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	if len(line.Operands) == 0 {
		ident.NoDevice(p, &command)
		return 1
	}
	node, ok := ident.Open(p, line.Operands[0], 0)
	if !ok {
		return 1
	}
	defer node.Close()
	return report(p, &disk{sgio.Device{Node: node, Timeout: 30 * time.Second}}, line.Has("export"))
}

// block is the data of IDENTIFY DEVICE.
type block [512]byte

type drive interface {
	sgio.Target
	// cachedIdentity asks the kernel, which gives words in the machine's order and text in reading order.
	cachedIdentity(*block) error
}

type disk struct{ sgio.Device }

func (d *disk) cachedIdentity(b *block) error {
	const hdioGetIdentity = 0x030d
	return d.Ioctl(hdioGetIdentity, unsafe.Pointer(b))
}

func report(p *builtin.Program, d drive, export bool) int {
	var id identity
	peripheral, passedThrough := identify(d, &id.wire)
	if passedThrough {
		id.decodeWire()
	} else {
		var cached block
		if err := d.cachedIdentity(&cached); err != nil {
			p.Log.Debug("not an ATA drive: ", err.Error())
			return 2
		}
		id.decodeCached(&cached)
	}
	if export {
		id.export(p)
		if passedThrough {
			ident.ExportNumber(p, "ID_ATA_PERIPHERAL_DEVICE_TYPE", uint64(peripheral))
		}
	} else {
		ident.Println(p, id.fullSerial())
	}
	return 0
}

// identify passes the ATA command through the SCSI layer. It returns the SCSI type of the drive.
func identify(d drive, b *block) (peripheral byte, ok bool) {
	// To a drive that writes discs, the 12-byte pass-through command means BLANK. So ask what this is first.
	result := d.Send(sgio.Inquiry(36), b[:36])
	peripheral = b[0] & 0x1f
	if clear(b[:36]); !result.OK() {
		return 0, false
	}
	// One sector comes in by PIO, and the drive's registers come back as sense data.
	const pioIn, oneSectorWithRegisters = 4 << 1, 0x2e
	const plainDisk, discDrive, zonedDisk = 0x00, 0x05, 0x14
	switch peripheral {
	case plainDisk, zonedDisk:
		result = d.Send(sgio.Command{0xa1, pioIn, oneSectorWithRegisters, 4: 1, 9: 0xec}, b[:])
	case discDrive:
		result = d.Send(sgio.Command{0x85, pioIn, oneSectorWithRegisters, 6: 1, 14: 0xa1}, b[:])
	default:
		return 0, false
	}
	// USB bridges put the registers in any form, or send none. Only a drive that ran the command fills the block.
	return peripheral, result.Err == nil && *b != block{}
}

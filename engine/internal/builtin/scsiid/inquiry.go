package scsiid

import (
	"bytes"

	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// The values of --page.
const (
	pageSerial      = "0x80"
	pageDesignators = "0x83"
	pageBeforeSPC3  = "pre-spc3-83"
)

const (
	// replySize is the most that old devices and bridges are known to cope with.
	replySize = 254
	// maxSerial is the length past which systemd passes an identifier over. Links depend on doing the same.
	maxSerial = 511

	vendorSize, modelSize = 8, 16
)

// unit collects what a logical unit says about itself.
type unit struct {
	target sgio.Target
	log    logger.Logger
	reply  [replySize]byte

	peripheral              byte
	vendor, model, revision string
	// serial starts with a character for the kind of identifier; shortSerial is the identifier alone.
	serial, shortSerial        string
	unitSerial, wwn, portGroup string
}

// inquire fills u.reply. A device that does not know the request leaves it zero.
func (u *unit) inquire(command sgio.Command) bool {
	const transportDisrupted = 0x0e
	for attempt := 1; ; attempt++ {
		result := u.target.Send(command, u.reply[:])
		key, _, _ := result.Reason()
		switch {
		case result.OK() || key == sgio.RecoveredError:
			return true
		case key == sgio.IllegalRequest:
			clear(u.reply[:])
			return true
		case attempt == 3 || key != sgio.UnitAttention && result.Host != transportDisrupted:
			u.log.Debug("INQUIRY for page 0x", ident.Hex(uint64(command[2]), 2), " failed: ", result.String())
			return false
		}
	}
}

func (u *unit) readStandard() bool {
	if !u.inquire(sgio.Inquiry(replySize)) {
		return false
	}
	u.peripheral = u.reply[0] & 0x1f
	u.vendor, u.model, u.revision = ident.CString(u.reply[8:16]), ident.CString(u.reply[16:32]), ident.CString(u.reply[32:36])
	return true
}

// readPage returns what follows the header of a page of vital product data. It lasts until the next command.
func (u *unit) readPage(page byte) ([]byte, bool) {
	command := sgio.Inquiry(replySize)
	command[1], command[2] = 1, page
	if !u.inquire(command) || u.reply[1] != page {
		return nil, false
	}
	size := int(u.reply[3])
	if page == 0x83 {
		size |= int(u.reply[2]) << 8
	}
	return u.reply[4:min(4+size, replySize)], true
}

// readSerial reads the page asked for, or else the best that the device lists.
// The unit serial number costs one more command, so it is read only if wanted.
func (u *unit) readSerial(page string, wantUnitSerial bool) {
	hasSerial, hasDesignators := page == pageSerial, page == pageDesignators || page == pageBeforeSPC3
	if page == "" {
		pages, ok := u.readPage(0)
		// Some devices answer every INQUIRY with the standard data.
		if !ok || len(pages) > modelSize && ident.CString(u.reply[8:16]) == u.vendor {
			return
		}
		hasSerial, hasDesignators = bytes.IndexByte(pages, 0x80) >= 0, bytes.IndexByte(pages, 0x83) >= 0
	}
	found := false
	if hasDesignators {
		body, ok := u.readPage(0x83)
		// Before SPC-3 the page was one bare identifier. In a list of designators this byte is reserved.
		bare := ok && u.reply[6] != 0
		if bare {
			u.takeBare(body[:min(len(body), int(u.reply[3]))])
		}
		if page == pageBeforeSPC3 && (bare || !ok) {
			u.shortSerial = ""
			return
		}
		found = bare || ok && u.takeDesignator(body)
	}
	wantUnitSerial = wantUnitSerial && hasDesignators
	if useSerial := hasSerial && !found; useSerial || wantUnitSerial {
		body, ok := u.readPage(0x80)
		if !ok {
			return
		}
		number := ident.CString(body)
		if wantUnitSerial {
			u.unitSerial = number
		}
		if useSerial {
			u.takeLocal("S", number)
		}
	}
}

func (u *unit) takeBare(id []byte) {
	u.serial = "3" + string(ident.AppendHex(nil, id))
	u.shortSerial = u.serial
}

// takeLocal takes an identifier that is unique only together with the vendor and model.
func (u *unit) takeLocal(kind, id string) bool {
	if len(u.vendor) != vendorSize || len(u.model) != modelSize {
		u.log.Debug("the vendor or model holds a NUL, so it cannot be a part of the identifier")
		u.serial = kind
		return false
	}
	u.serial, u.shortSerial = kind+u.vendor+u.model+id, id
	return true
}

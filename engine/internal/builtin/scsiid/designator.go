package scsiid

import (
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Fields of a designator in page 0x83, from SPC-4.
const (
	codeBinary, codeASCII = 1, 2

	ofUnit, ofPort = 0, 1

	typeVendor, typeT10, typeEUI64, typeNAA, typePortGroup = 0, 1, 2, 3, 5
)

type designator struct {
	code, association, kind byte
	id                      []byte
}

// rank is higher for a better identifier of the unit, and 0 for none.
func (d *designator) rank() int {
	size, rank := 1+len(d.id), 1+int(d.kind)
	if d.code == codeBinary {
		size += len(d.id)
	}
	if d.kind == typeVendor {
		size += vendorSize + modelSize
	}
	if d.association != ofUnit || d.kind > typeNAA || d.code != codeBinary && d.code != codeASCII || size > maxSerial {
		return 0
	}
	if d.kind == typeNAA && len(d.id) > 0 {
		switch d.id[0] >> 4 {
		case 5: // registered with the IEEE
			rank++
		case 6: // registered and extended
			rank += 2
		}
	}
	if d.code == codeBinary {
		return 2*rank + 1
	}
	return 2 * rank
}

// takeDesignator takes the first of the best identifiers in page 0x83, and notes the target port group.
func (u *unit) takeDesignator(page []byte) bool {
	var best designator
	for len(page) >= 4 {
		end := 4 + int(page[3])
		if end > len(page) {
			// A device may understate the page's length. What the reply does not hold is no identifier.
			if page = page[:cap(page)]; end > len(page) {
				break
			}
			page = page[:end]
		}
		d := designator{code: page[0] & 0xf, association: page[1] >> 4 & 3, kind: page[1] & 0xf, id: page[4:end]}
		if d.kind == typePortGroup && d.code == codeBinary && d.association <= ofPort && len(d.id) >= 4 {
			u.portGroup = ident.Hex(uint64(d.id[2])<<8|uint64(d.id[3]), 1)
		} else if d.rank() > best.rank() {
			best = d
		}
		page = page[end:]
	}
	if best.rank() == 0 {
		return false
	}
	if best.code == codeBinary {
		best.id = ident.AppendHex(make([]byte, 0, 32), best.id)
	}
	id := ident.CString(best.id)
	if best.kind == typeVendor {
		return u.takeLocal("0", id)
	}
	u.serial, u.shortSerial = "0123"[best.kind:][:1]+id, id
	if best.kind == typeNAA {
		u.wwn = text.ReplaceUnsafe(id, "") // It ends up in a link's name.
	}
	return true
}

package blkid

import "strings"

const tuxOnIceMagic = "\xed\xc3\x02\xe9\x98\x56\xe5\x0c"

// readSwap also recognises swap space that holds a hibernated system, which only changes the signature.
// That ends the first page, whose size is that of the machine that ran mkswap.
func readSwap(v *volume, _ block, c *content) bool {
	header := v.at(0, 2*kib)
	if header.has(0, tuxOnIceMagic) {
		c.name, c.version = "swsuspend", "tuxonice"
	}
	for pageSize := uint64(4 * kib); pageSize <= 64*kib && c.version == "" && header != nil; pageSize *= 2 {
		signature := v.at(pageSize-10, 10)
		switch {
		case signature == nil || signature[0] == 0:
		case signature.has(0, "SWAP-SPACE"):
			c.version = "0"
			return true
		case signature.has(0, "SWAPSPACE2"):
			if header.le32(kib) != 1 && header.be32(kib) != 1 || header.le32(kib+4) == 0 {
				return false
			}
			c.version = "1"
		case signature.has(0, "S1SUSPEND") || signature.has(0, "S2SUSPEND") || signature.has(0, "ULSUSPEND"):
			c.name, c.version = "swsuspend", strings.ToLower(string(signature[:9]))
		case signature.has(0, "LINHIB0001"):
			c.name, c.version = "swsuspend", "linhib0001"
		}
	}
	// Before labels existed, mkswap left this part of the page as it found it.
	if c.version != "" && header.isZero(kib+172, 8) {
		c.uuid, c.label = header.uuid(kib+12), header.text(kib+28, 16)
	}
	return c.version != ""
}

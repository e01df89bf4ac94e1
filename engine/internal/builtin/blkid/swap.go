package blkid

import "strings"

const tuxOnIceMagic = "\xed\xc3\x02\xe9\x98\x56\xe5\x0c"

// readSwap also recognises swap space that holds a hibernated system, which only changes the signature.
// That ends the first page, whose size is that of the machine that ran mkswap.
func readSwap(v *volume, _ block, c *content) bool {
	header, version := v.at(0, 2*kib), ""
	if header.has(0, tuxOnIceMagic) {
		version = "tuxonice"
	}
	for pageSize := uint64(4 * kib); pageSize <= 64*kib && version == "" && header != nil; pageSize *= 2 {
		signature := v.at(pageSize-10, 10)
		switch {
		case signature == nil || signature[0] == 0:
		case signature.has(0, "SWAP-SPACE"):
			c.version("0")
			return true
		case signature.has(0, "SWAPSPACE2"):
			big := header.be32(kib) == 1
			lastPage := header.number(kib+4, 4, big)
			if header.number(kib, 4, big) != 1 || lastPage == 0 {
				return false
			}
			version = "1"
			c.byteOrder(big)
			c.number("FSBLOCKSIZE", pageSize)
			c.size(lastPage * pageSize)
			c.lastBlock(lastPage + 1)
		case signature.has(0, "S1SUSPEND") || signature.has(0, "S2SUSPEND") || signature.has(0, "ULSUSPEND"):
			version = strings.ToLower(string(signature[:9]))
		case signature.has(0, "LINHIB0001"):
			version = "linhib0001"
		}
	}
	if version == "" {
		return false
	} else if version != "1" {
		c.name = "swsuspend"
	}
	// Before labels existed, mkswap left this part of the page as it found it.
	if header.isZero(kib+172, 8) {
		c.label(header.text(kib+28, 16))
		c.uuid(header.uuid(kib + 12))
	}
	c.version(version)
	return true
}

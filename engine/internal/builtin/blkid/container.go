package blkid

// readLUKS falls back on the second header of LUKS2, which follows the first one's metadata.
// With the usual size of that it is in the window. Other places are tried only if the metadata is still there.
func readLUKS(v *volume, _ block, c *content) bool {
	if readLUKSHeader(v, 0, "LUKS\xba\xbe", c) {
		return true
	}
	last := uint64(64 * kib)
	if v.has(4*kib, `{"`) {
		last = 4 * mib
	}
	for at := uint64(16 * kib); at <= last; at *= 2 {
		if readLUKSHeader(v, at, "SKUL\xba\xbe", c) {
			return true
		}
	}
	return false
}

func readLUKSHeader(v *volume, at uint64, magic string, c *content) bool {
	header := v.at(at, 512)
	if !header.has(0, magic) {
		return false
	}
	version := header.be16(6)
	if version == 2 {
		if at != 0 && header.be64(256) != at {
			return false
		}
		c.label = header.text(24, 48)
	}
	if version == 1 || version == 2 {
		c.uuid = header.text(168, 40)
	}
	c.version = decimal(version)
	return true
}

func readVerity(_ *volume, sb block, c *content) bool {
	c.uuid, c.version = sb.uuid(16), "1"
	return sb.le32(8) == 1
}

func readIntegrity(_ *volume, sb block, c *content) bool {
	c.version = decimal(uint64(sb[8]))
	return sb[8] != 0
}

func readBcache(_ *volume, sb block, c *content) bool {
	c.uuid = sb.uuid(40)
	return sb.le64(8) == 4*kib/512 // its own place
}

func readVDO(_ *volume, sb block, c *content) bool {
	c.uuid = sb.uuid(40)
	return true
}

func readOracleASM(_ *volume, sb block, c *content) bool {
	c.label = sb.text(40, 24)
	return true
}

package blkid

// readWorkstationLabel reads the tables of SGI and Sun machines.
func readWorkstationLabel(first block, visit visitor) table {
	if !withRareFormats {
		return table{}
	}
	switch {
	case first.has(0, "\x0b\xe5\xa9\x41"):
		return readSGILabel(first, visit)
	case first.has(508, "\xda\xbe"):
		return readSunLabel(first, visit)
	}
	return table{}
}

func readSGILabel(label block, visit visitor) table {
	if uint32(label.sum(4, true)) != 0 {
		return table{}
	}
	for i := 0; i < 16 && visit != nil; i++ {
		if e := label[312+12*i:]; e.be32(0) != 0 {
			visit(partition{scheme: "sgi", number: uint64(i + 1), start: e.be32(4), size: e.be32(0), kind: e.be32(8)})
		}
	}
	return table{scheme: "sgi"}
}

func readSunLabel(label block, visit visitor) table {
	const wholeDisk = 5
	if label.xor16() != 0 {
		return table{}
	}
	sanity, version, count := label.be32(188), label.be32(128), label.be16(140)
	hasTypes := sanity == 0x600ddeee && version == 1 && count <= 8
	if !hasTypes {
		hasTypes, count = sanity|version|count == 0, 8
	}
	cylinder := label.be16(436) * label.be16(438)
	for i := 0; i < int(count) && visit != nil; i++ {
		p := partition{scheme: "sun", number: uint64(i + 1), start: label.be32(444+8*i) * cylinder, size: label.be32(448 + 8*i)}
		if hasTypes {
			p.kind, p.flags = label.be16(142+4*i), label.be16(144+4*i)
		}
		if p.size != 0 && p.kind != wholeDisk {
			visit(p)
		}
	}
	return table{scheme: "sun"}
}

// readAppleMap reads the table of PowerPC Macs, which hybrid discs also carry.
func readAppleMap(v *volume, first block, visit visitor) table {
	const entrySize, maxEntries = 136, 256
	size := first.be16(2)
	if !first.has(0, "ER") || size < entrySize {
		return table{}
	}
	count := uint64(1)
	for number := uint64(1); number <= count; number++ {
		e := v.at(number*size, entrySize)
		if !e.has(0, "PM") && !e.has(0, "TS") {
			return table{}
		}
		if visit == nil {
			break
		}
		if number == 1 {
			count = min(e.be32(4), maxEntries)
		}
		visit(partition{
			scheme: "mac", number: number, start: e.be32(8) * (size / 512), size: e.be32(12) * (size / 512),
			name: e.text(16, 32), typeName: e.text(48, 32),
		})
	}
	return table{scheme: "mac"}
}

package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// The labels of the disks of IBM mainframes, in EBCDIC.
const (
	dasdCompatible = "\xe5\xd6\xd3\xf1" // "VOL1": the compatible disk layout, with a table of contents
	dasdLinux      = "\xd3\xd5\xe7\xf1" // "LNX1": the Linux disk layout, with one partition
	dasdCMS        = "\xc3\xd4\xe2\xf1" // "CMS1": a minidisk of z/VM
)

// readDASDLabel looks in the third block. An image does not say how large its blocks are, so every size is tried.
func readDASDLabel(v *volume, visit visitor) table {
	for blockSize := uint64(4 * kib); blockSize >= 512; blockSize /= 2 {
		switch label := v.at(2*blockSize, 88); {
		case label.has(4, dasdCompatible):
			if visit != nil {
				readDASDContents(v, blockSize, visit)
			}
			return table{scheme: "dasd", uuid: fromEBCDIC(label[8:14])}
		case label.has(0, dasdLinux) || label.has(0, dasdCMS):
			if visit != nil {
				visit(onlyDASDPartition(v, label, blockSize))
			}
			return table{scheme: "dasd", uuid: fromEBCDIC(label[4:10])}
		}
	}
	return table{}
}

// onlyDASDPartition returns the partition that follows the label.
func onlyDASDPartition(v *volume, label block, blockSize uint64) partition {
	const firstWithSize = 0xf2 // version "2"
	first, end := uint64(3), v.size/blockSize
	switch {
	case label.has(0, dasdCMS) && label.be32(56) != 0: // CMS has reserved the disk for one file, which starts there.
		first, end = label.be32(56), label.be32(28)-1
	case label.has(0, dasdCMS):
		end = label.be32(28)
	case label[79] >= firstWithSize:
		end = label.be64(80)
	}
	return partition{scheme: "dasd", number: 1, start: first * (blockSize / 512), size: (end - first) * (blockSize / 512)}
}

// readDASDContents reads the table of contents, which starts the second track with a record on the geometry.
func readDASDContents(v *volume, blockSize uint64, visit visitor) {
	const (
		recordSize, formatAt            = 140, 44
		geometry, dataSet, largeDataSet = 0xf4, 0xf1, 0xf8
		maxBlocksPerTrack, maxRecords   = 49, 20
		maxPartitions                   = 3
	)
	var perTrack, heads, number uint64
	for n := uint64(3); n <= maxBlocksPerTrack && perTrack == 0; n++ {
		if record := v.at(n*blockSize, recordSize); record.has(0, strings.Repeat("\x04", formatAt)) && record[formatAt] == geometry {
			perTrack, heads = n, record.be16(64)
		}
	}
	for n := perTrack + 1; heads != 0 && n < perTrack+maxRecords && number < maxPartitions; n++ {
		record := v.at(n*blockSize, recordSize)
		if record == nil || record[formatAt] != dataSet && record[formatAt] != largeDataSet {
			continue
		}
		first, last, sectors := dasdTrack(record[107:], heads), dasdTrack(record[111:], heads), perTrack*(blockSize/512)
		if last < first {
			return
		}
		number++
		// A name such as LINUX.V0X0100.PART0001.NATIVE ends in the type.
		name := fromEBCDIC(record[:formatAt])
		dot := strings.LastIndexByte(name, '.')
		visit(partition{
			scheme: "dasd", number: number, start: first * sectors, size: (last - first + 1) * sectors,
			name: name[:max(dot, 0)], typeName: name[dot+1:],
		})
	}
}

// dasdTrack numbers the track at a cylinder and head. Large volumes keep the cylinder's upper bits above the head's four.
func dasdTrack(address block, heads uint64) uint64 {
	return (address.be16(2)>>4<<16|address.be16(0))*heads + address.be16(2)&0xf
}

// fromEBCDIC decodes the characters that are allowed in the names of volumes and data sets. Others become "?".
func fromEBCDIC(field block) string {
	out := make([]byte, len(field))
	for i, c := range field {
		zone, digit := c>>4, c&0xf
		switch punctuation := strings.IndexByte("\x00\x40\x4b\x5b\x60\x6d\x7b\x7c", c); {
		case punctuation >= 0:
			out[i] = "  .$-_#@"[punctuation]
		case zone == 0xf && digit <= 9:
			out[i] = '0' + digit
		case zone >= 0xc && zone <= 0xe && digit >= 1 && digit <= 9:
			out[i] = "ABCDEFGHIJKLMNOPQR?STUVWXYZ"[9*(zone-0xc)+digit-1]
		default:
			out[i] = '?'
		}
	}
	return text.TrimRight(string(out))
}

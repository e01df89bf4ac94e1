package blkid

import (
	"encoding/binary"
	"math"
	"math/bits"
)

//go:noinline
func isHFSPlus(header block) bool { return header.has(0, "H+") || header.has(0, "HX") }

// readHFS reads the old format, unless the volume is only a wrapper around the new one.
func readHFS(_ *volume, sb block, c *content) bool {
	if size := sb.be32(20); isHFSPlus(sb[124:]) || size == 0 || size%512 != 0 {
		return false
	}
	c.uuid(hfsUUID(sb[116:124]))
	c.label(sb.text(37, int(min(sb[36], 27))))
	return true
}

func readHFSPlus(v *volume, _ block, c *content) bool {
	var origin uint64
	header := v.at(kib, 512)
	if header.has(0, "BD") && isHFSPlus(header[124:]) {
		origin = header.be16(28)*512 + header.be16(126)*header.be32(20)
		header = v.at(origin+kib, 512)
	}
	if !isHFSPlus(header) {
		return false
	}
	// The name is the key of the first record in the catalog, a B-tree in up to eight extents.
	const extentsAt, nodeHeader, leaf, rootParent = 288, 14, 0xff, 1
	blockSize := header.be32(40)
	if blockSize < 512 || !isPowerOfTwo(blockSize) || origin+header.be32(extentsAt)*blockSize > v.size {
		return false
	}
	c.uuid(hfsUUID(header[104:112]))
	c.blockSize(blockSize)
	tree := v.at(origin+header.be32(extentsAt)*blockSize, 64)
	if tree == nil || tree.be32(nodeHeader+6) == 0 {
		return true
	}
	offset := tree.be32(nodeHeader+10) * tree.be16(nodeHeader+18)
	for at := extentsAt; at < extentsAt+64; at += 8 {
		if size := header.be32(at+4) * blockSize; offset >= size {
			offset -= size
			continue
		}
		node := v.at(origin+header.be32(at)*blockSize+offset, nodeHeader+8+510)
		if node != nil && node[8] == leaf && node.be16(10) != 0 && node.be32(nodeHeader+2) == rootParent && node.be16(nodeHeader+6) <= 255 {
			c.label(node.utf16(nodeHeader+8, 2*int(node.be16(nodeHeader+6)), true))
		}
		break
	}
	return true
}

// hfsUUID makes a version 3 UUID from a volume's 64-bit number, in Apple's name space, as macOS does.
func hfsUUID(id block) string {
	if id.le64(0) == 0 {
		return ""
	}
	digest := shortMD5("\xb3\xe2\x0f\x39\xf2\x92\x11\xd6\x97\xa4\x00\x30\x65\x43\xec\xac" + string(id))
	digest[6], digest[8] = digest[6]&0x0f|0x30, digest[8]&0x3f|0x80
	return digest.uuid(0)
}

// shortMD5 is RFC 1321 for fewer than 56 bytes. Package crypto/md5 would bring far more into the binary.
func shortMD5(message string) block {
	const (
		shifts = "\x07\x0c\x11\x16\x05\x09\x0e\x14\x04\x0b\x10\x17\x06\x0a\x0f\x15"
		start  = "\x01\x23\x45\x67\x89\xab\xcd\xef\xfe\xdc\xba\x98\x76\x54\x32\x10"
	)
	padded, digest := make(block, 64), block(start)
	padded[copy(padded, message)] = 0x80
	binary.LittleEndian.PutUint16(padded[56:], uint16(8*len(message)))
	a, b, c, d := uint32(digest.le32(0)), uint32(digest.le32(4)), uint32(digest.le32(8)), uint32(digest.le32(12))
	for i := range 64 {
		mixed, word := b&c|^b&d, i
		switch i / 16 {
		case 1:
			mixed, word = d&b|^d&c, 5*i+1
		case 2:
			mixed, word = b^c^d, 3*i+5
		case 3:
			mixed, word = c^(b|^d), 7*i
		}
		mixed += a + uint32(uint64(math.Abs(math.Sin(float64(i+1)))*(1<<32))) + uint32(padded.le32(word%16*4))
		a, b, c, d = d, b+bits.RotateLeft32(mixed, int(shifts[i/16*4+i%4])), b, c
	}
	for i, n := range [...]uint32{a, b, c, d} {
		binary.LittleEndian.PutUint32(digest[4*i:], uint32(digest.le32(4*i))+n)
	}
	return digest
}

func readAPFS(v *volume, _ block, c *content) bool {
	const containerSuperblock = 1
	sb := v.at(0, page)
	if sb == nil || sb.le16(24) != containerSuperblock || sb.le32(28) != 0 || sb.le32(36) != page {
		return false
	}
	c.uuid(sb.uuid(72))
	c.blockSize(page)
	return fletcher64(sb[8:]) == sb.le64(0)
}

// fletcher64 returns the two words that, put after b, would make both of Fletcher's sums zero.
func fletcher64(b block) uint64 {
	var sum, sumOfSums uint64
	for at := 0; at < len(b); at += 4 {
		sum += b.le32(at)
		sumOfSums += sum
	}
	low := allOnes - (sum+sumOfSums)%allOnes
	return (allOnes-(sum+low)%allOnes)<<32 | low
}

// readFileVault2 reads a physical volume of Core Storage that is encrypted with AES-XTS.
func readFileVault2(_ *volume, sb block, c *content) bool {
	const volumeHeader, byCRC32C, keySize, aesXTS = 0x10, 1, 16, 2
	c.version("1")
	c.uuid(sb.uuid(304))
	return sb.le16(8) == 1 && sb.le16(10) == volumeHeader && sb.le32(90) == byCRC32C &&
		sb.le32(168) == keySize && sb.le32(172) == aesXTS && crc32C(sb.le32(4), sb[8:512]) == sb.le32(0)
}

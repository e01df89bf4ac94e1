package uaccess

import (
	"encoding/binary"
	"slices"
)

// The kernel shows a POSIX access control list as an attribute: a version, then entries sorted by tag,
// each with a tag (2 bytes), permissions (2) and an ID (4). All are little-endian on every machine.
const (
	aclAttribute     = "system.posix_acl_access"
	aclVersion       = "\x02\x00\x00\x00"
	entrySize        = 8
	maxAttributeSize = 64 << 10

	tagOwner      = 0x01
	tagUser       = 0x02
	tagOwnerGroup = 0x04
	tagGroup      = 0x08
	tagMask       = 0x10
	tagOther      = 0x20

	readWrite = 6
	noID      = 1<<32 - 1
)

func appendEntry(acl []byte, tag, permissions uint16, id uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(acl, byte(tag), 0, byte(permissions), 0), id)
}

// aclOfMode returns the list that a file without one behaves as.
func aclOfMode(mode uint32) []byte {
	acl := appendEntry([]byte(aclVersion), tagOwner, uint16(mode>>6&7), noID)
	return appendEntry(appendEntry(acl, tagOwnerGroup, uint16(mode>>3&7), noID), tagOther, uint16(mode&7), noID)
}

// withOnlyUsers returns acl with only these named users, able to read and write, or nil if that is so already.
// Named groups stay, and the mask becomes the union of what it governs.
func withOnlyUsers(acl []byte, users []uint32) []byte {
	var mask uint16
	granted := make([]uint16, len(users))
	var groups, owner, other []byte
	changed := false
	for rest := acl[min(len(aclVersion), len(acl)):]; len(rest) >= entrySize; rest = rest[entrySize:] {
		entry, permissions := rest[:entrySize], binary.LittleEndian.Uint16(rest[2:])
		switch binary.LittleEndian.Uint16(entry) {
		case tagOwner:
			owner = entry
		case tagUser:
			if i := slices.Index(users, binary.LittleEndian.Uint32(entry[4:])); i >= 0 {
				granted[i] = permissions
			} else {
				changed = true
			}
		case tagOwnerGroup, tagGroup:
			groups, mask = append(groups, entry...), mask|permissions
		case tagOther:
			other = entry
		}
	}
	updated := append([]byte(aclVersion), owner...)
	for i, user := range users {
		changed = changed || granted[i]&readWrite != readWrite
		updated, mask = appendEntry(updated, tagUser, granted[i]|readWrite, user), mask|granted[i]|readWrite
	}
	if !changed {
		return nil
	}
	return append(appendEntry(append(updated, groups...), tagMask, mask, noID), other...)
}

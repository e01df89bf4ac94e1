package link

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
	"github.com/udevbox/udevbox/naming"
)

// The values of MACAddressPolicy=.
const (
	keepAddress = iota
	persistentAddress
	randomAddress
)

const (
	multicastBit = 0x01
	localBit     = 0x02
	// infinibandFixed is the part of an InfiniBand address before the port's GUID, which cannot be set.
	infinibandFixed = 12
)

// newAddress appends the address that an interface should get, or nothing if it keeps its own.
func (f *File) newAddress(out []byte, i *Interface, scheme naming.Scheme, log logger.Logger) ([]byte, error) {
	policy, _ := f.number(ownGroup, addressPolicySlot)
	if policy == keepAddress {
		if f.address == "" {
			return nil, nil
		}
		return fitAddress(append(out, f.address...), i, 0)
	}
	if i.hardware != unix.ARPHRD_ETHER && i.hardware != unix.ARPHRD_INFINIBAND {
		return nil, nil
	}
	// An address that a program set, or that is borrowed from another interface, stays.
	var bits uint64
	switch origin := i.device.Attr("addr_assign_type"); {
	case policy == randomAddress && origin == addressFromHardware:
		bits = rand.Uint64()
	case policy == persistentAddress && origin == addressFromChance:
		var ok bool
		if bits, ok = f.config.stableBits(i, scheme, log); !ok {
			return nil, nil
		}
	default:
		return nil, nil
	}
	if i.hardware == unix.ARPHRD_INFINIBAND {
		return fitAddress(binary.LittleEndian.AppendUint64(append(out, make([]byte, infinibandFixed)...), bits), i, 0)
	}
	return fitAddress(binary.LittleEndian.AppendUint64(out, bits)[:ethernetLength], i, localBit)
}

// stableBits hashes the machine's ID with the steadiest name that the interface has.
func (c *Config) stableBits(i *Interface, scheme naming.Scheme, log logger.Logger) (uint64, bool) {
	name := ""
	for policy := PolicyOnboard; policy <= PolicyMAC && name == ""; policy++ {
		name = i.candidate(policy)
	}
	if name == "" && scheme.Has(naming.StableVirtualMACs) {
		name = i.device.SysName()
	}
	if name == "" {
		log.Info("the MAC address stays random: scheme ", scheme.Name, " has no stable name to derive one from")
		return 0, false
	}
	if c.machineID == (host.ID{}) {
		level := logger.Debug
		if !c.saidNoMachineID.Swap(true) {
			level = logger.Warning
		}
		log.Log(level, "MACAddressPolicy=persistent leaves random addresses as they are: there is no machine ID in ", c.host.Roots.Etc("machine-id"))
		return 0, false
	}
	key := [16]byte{0xd3, 0x1e, 0x48, 0xfa, 0x90, 0xfe, 0x4b, 0x4c, 0x9d, 0xaf, 0xd5, 0xd7, 0xa1, 0xb1, 0x2e, 0x8a}
	var scratch [64]byte
	return siphash.Sum64(key, append(append(scratch[:0], c.machineID[:]...), name...)), true
}

// fitAddress makes an address one that the interface can have, in place. It returns nothing for the present one.
func fitAddress(address []byte, i *Interface, setBits byte) ([]byte, error) {
	switch {
	case i.hardware == unix.ARPHRD_ETHER && len(address) == ethernetLength:
		if s := string(address); s == "\x00\x00\x00\x00\x00\x00" || s == "\xff\xff\xff\xff\xff\xff" {
			return nil, errors.New("it is the null or the broadcast address")
		}
		if address[0] = address[0]&^multicastBit | setBits; i.IsLive() && [ethernetLength]byte(address) == i.ethernet {
			return nil, nil
		}
		return address, nil
	case i.hardware == unix.ARPHRD_INFINIBAND && len(address) == infinibandLength:
		if strings.Trim(string(address[infinibandFixed:]), "\x00") == "" {
			return nil, errors.New("its last 8 bytes are zero")
		}
		present := i.address()
		if copy(address[:infinibandFixed], present); string(address) == present {
			return nil, nil
		}
		return address, nil
	}
	return nil, errors.New("only 6 bytes for Ethernet and 20 for InfiniBand can be set")
}

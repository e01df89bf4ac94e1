package link

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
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

func (f *File) addressPolicy() uint32 {
	policy, _ := f.number(ownGroup, addressPolicySlot)
	return policy
}

// replacedOrigin returns the one origin of an address that a policy replaces.
func replacedOrigin(policy uint32) string {
	if policy == randomAddress {
		return addressFromHardware
	}
	return addressFromChance
}

// newAddress appends the address that an interface should get, or nothing if it keeps its own.
func (f *File) newAddress(out []byte, i *Interface, scheme naming.Scheme, log logger.Logger) ([]byte, error) {
	policy := f.addressPolicy()
	if policy == keepAddress {
		if f.address == "" {
			return nil, nil
		}
		return fitAddress(append(out, f.address...), i, 0)
	}
	if i.hardware != unix.ARPHRD_ETHER && i.hardware != unix.ARPHRD_INFINIBAND {
		return nil, nil
	}
	if reason := f.sparesAddress(i, policy); reason != "" {
		log.Debug("MACAddressPolicy= leaves the address alone: ", reason)
		return nil, nil
	}
	if policy == randomAddress {
		return fitBits(out, rand.Uint64(), i)
	}
	name := i.steadiestName(scheme)
	if name == "" {
		log.Info("the MAC address stays random: scheme ", scheme.Name, " has no stable name to derive one from")
		return nil, nil
	}
	seed := f.seed()
	if seed.value == "" {
		level := logger.Debug
		if !seed.saidMissing.Swap(true) {
			level = logger.Warning
		}
		log.Log(level, "MACAddressPolicy=persistent leaves random addresses as they are: ", seed.missing)
		return nil, nil
	}
	return fitBits(out, seed.hash(name), i)
}

// sparesAddress says why a policy leaves an interface's address as it is, or returns "".
func (f *File) sparesAddress(i *Interface, policy uint32) (reason string) {
	if slices.ContainsFunc(f.sparedDrivers, i.hasDriver) {
		return "KeepMACAddressForDriver= lists its driver"
	}
	switch {
	case i.device.Attr("addr_assign_type") != replacedOrigin(policy):
		return "the policy does not replace an address of this origin"
	case i.isUp():
		return "the interface is up"
	case i.hasPorts():
		return "the interface has ports"
	}
	return ""
}

// fitBits appends a locally administered address that is made of bits, unless it is the present one.
func fitBits(out []byte, bits uint64, i *Interface) ([]byte, error) {
	if i.hardware == unix.ARPHRD_INFINIBAND {
		return fitAddress(binary.LittleEndian.AppendUint64(append(out, make([]byte, infinibandFixed)...), bits), i, 0)
	}
	return fitAddress(binary.LittleEndian.AppendUint64(out, bits)[:ethernetLength], i, localBit)
}

// steadiestName returns the name that a persistent address is derived from, or "".
func (i *Interface) steadiestName(scheme naming.Scheme) string {
	for policy := PolicyOnboard; policy <= PolicyMAC; policy++ {
		if name := i.candidate(policy); name != "" {
			return name
		}
	}
	if scheme.Has(naming.StableVirtualMACs) {
		return i.device.SysName()
	}
	return ""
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

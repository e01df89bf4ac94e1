package link

import (
	"encoding/binary"
	"errors"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/link/netif"
)

// virtualFunction is an [SR-IOV] section.
type virtualFunction struct {
	at      place
	index   uint32
	numbers []number
	address string
}

// finishFunctions drops the sections that cannot be applied. Of two for one function, the later counts.
func (p *parser) finishFunctions() {
	f := p.file
	count, limited := f.number(ownGroup, functionCountSlot)
	var kept []virtualFunction
	position := make(map[uint32]int)
	for _, function := range f.functions {
		index, named := lookupNumber(function.numbers, ownGroup, functionSlot)
		p.at, function.index = function.at, index
		earlier, repeated := position[index]
		switch {
		case !named:
			p.warn("[SR-IOV] is ignored because it names no function", "add VirtualFunction=")
		case limited && index >= count:
			p.warn("[SR-IOV] is ignored because its function is not below SR-IOVVirtualFunctions=", "functions count from 0")
		case repeated:
			p.warn("this [SR-IOV] replaces an earlier one for the same function", "merge them")
			kept[earlier] = function
		default:
			position[index], kept = len(kept), append(kept, function)
		}
	}
	f.functions = kept
}

func (a *applier) virtualFunctions() {
	count, exact := a.number(ownGroup, functionCountSlot)
	for _, function := range a.functions {
		count = max(count, function.index+1)
	}
	if exact || count > 0 {
		a.check("SR-IOVVirtualFunctions", setFunctionCount(a.iface.device, uint64(count), exact))
	}
	for i := range a.functions {
		a.configure(&a.functions[i])
	}
}

// setFunctionCount makes count functions, or at least that many.
func setFunctionCount(d Device, count uint64, exact bool) error {
	const attribute = "device/sriov_numvfs"
	present, err := strconv.ParseUint(d.Attr(attribute), 10, 32)
	if present == count || present > count && !exact {
		return nil
	} else if err != nil {
		return errors.New("the device has no SR-IOV")
	}
	// Checked first, so that the present functions are not removed for nothing.
	total := d.Attr("device/sriov_totalvfs")
	if most, err := strconv.ParseUint(total, 10, 32); err == nil && count > most {
		return errors.New("the device has at most " + total + " functions")
	}
	if present != 0 && count != 0 { // The kernel changes the number only from or to zero.
		if err := d.WriteAttr(attribute, "0"); err != nil {
			return err
		}
	}
	return d.WriteAttr(attribute, strconv.FormatUint(count, 10))
}

func (a *applier) configure(function *virtualFunction) {
	order := binary.NativeEndian
	// Each of the kernel's structures starts with the function's index.
	set := func(key string, value []byte, path ...uint16) {
		err := a.iface.kernel.Set(a.iface.index, append(order.AppendUint32(nil, function.index), value...),
			append([]uint16{unix.IFLA_VFINFO_LIST, unix.IFLA_VF_INFO}, path...)...)
		a.check("virtual function "+strconv.Itoa(int(function.index))+"'s "+key, err)
	}
	if function.address != "" {
		padded := make([]byte, netif.MaxAddress)
		copy(padded, function.address)
		set("MACAddress", padded, unix.IFLA_VF_MAC)
	}
	for _, n := range function.numbers {
		if n.key.group == routeGroup {
			set(n.key.name, order.AppendUint32(nil, n.value), uint16(n.key.slot))
		}
	}
	if vlan, ok := lookupNumber(function.numbers, ownGroup, vlanSlot); ok {
		quality, _ := lookupNumber(function.numbers, ownGroup, qualitySlot)
		tag := order.AppendUint32(order.AppendUint32(nil, vlan), quality)
		// Only the list, which came with Linux 4.9, can name another protocol than 802.1Q.
		if protocol, _ := lookupNumber(function.numbers, ownGroup, protocolSlot); protocol == unix.ETH_P_8021AD {
			set("VLANId", append(binary.BigEndian.AppendUint16(tag, unix.ETH_P_8021AD), 0, 0), unix.IFLA_VF_VLAN_LIST, unix.IFLA_VF_VLAN_INFO)
		} else {
			set("VLANId", tag, unix.IFLA_VF_VLAN)
		}
	}
}

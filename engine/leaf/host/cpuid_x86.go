//go:build 386 || amd64

package host

import "encoding/binary"

func cpuid(leaf, subleaf uint32) (b, c, d uint32)

// processorSignature returns the name that a hypervisor gives itself, and whether there is one.
func processorSignature() (signature string, virtual bool) {
	const hypervisorBit, hypervisorLeaf = 1 << 31, 0x40000000
	if _, features, _ := cpuid(1, 0); features&hypervisorBit == 0 {
		return "", false
	}
	b, c, d := cpuid(hypervisorLeaf, 0)
	order := binary.LittleEndian
	return string(order.AppendUint32(order.AppendUint32(order.AppendUint32(nil, b), c), d)), true
}

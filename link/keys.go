package link

import (
	"math"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/link/internal/ethtool"
)

type section uint8

const (
	noSection section = iota
	matchSection
	linkSection
	functionSection
	energySection
	foreignSection // one that is passed over
)

var sectionNames = [...]string{"", "Match", "Link", "SR-IOV", "EnergyEfficientEthernet"}

// syntax is the form of a key's value.
type syntax uint8

const (
	// These give a number.
	boolean syntax = iota
	integer
	integerOrMax
	byteSize
	bitRate
	microseconds
	seconds
	oneOf
	linkState
	wakeModes
	energyModes
	numaNode

	// Each of these has a field of its own.
	addresses
	globs
	nameGlobs
	propertyGlobs
	hostCondition
	ignored
	removed
	aliasText
	ownAddress
	ownName
	alternativeName
	namePolicies
	alternativePolicies
	wakePassword
	advertisedModes
	steeringCPUs
	interruptCPUs
	sparedDrivers
	propertyAssignments
	importedProperties
	unsetProperties
)

// group says where a number goes: to an ethtool.Block, or to one of these.
type group uint8

const (
	ownGroup     group = iota // read by slot where it is needed
	routeGroup                // the slot is an IFLA attribute
	offloadGroup              // the key's words are the kernel's name for it

	coalescing = group(ethtool.Coalescing)
	rings      = group(ethtool.Rings)
	pause      = group(ethtool.Pause)
	channels   = group(ethtool.Channels)
	energy     = group(ethtool.EnergyEfficient)
)

// The slots of ownGroup.
const (
	addressPolicySlot = iota
	seedSlot
	interruptPolicySlot
	interruptNodeSlot
	speedSlot
	duplexSlot
	portSlot
	negotiateSlot
	crossoverSlot
	wakeSlot
	functionCountSlot
	functionSlot
	vlanSlot
	qualitySlot
	protocolSlot
)

type key struct {
	name        string
	syntax      syntax
	group       group
	slot        uint8
	least, most uint32 // a most of 0 stands for the largest
	words       string // for oneOf, "word=number" pairs
}

var matchKeys = [...]key{
	{name: "MACAddress", syntax: addresses, slot: currentAddresses},
	{name: "PermanentMACAddress", syntax: addresses, slot: permanentAddresses},
	{name: "Path", syntax: globs, slot: pathGlobs},
	{name: "Driver", syntax: globs, slot: driverGlobs},
	{name: "Type", syntax: globs, slot: typeGlobs},
	{name: "Kind", syntax: globs, slot: kindGlobs},
	{name: "OriginalName", syntax: nameGlobs, slot: originalNameGlobs},
	{name: "Property", syntax: propertyGlobs, slot: propertyTests},
	{name: "Host", syntax: hostCondition, slot: onHost},
	{name: "Virtualization", syntax: hostCondition, slot: onVirtualization},
	{name: "KernelCommandLine", syntax: hostCondition, slot: onCommandLine},
	{name: "KernelVersion", syntax: hostCondition, slot: onKernelVersion},
	{name: "Version", syntax: hostCondition, slot: onVersion},
	{name: "MachineTag", syntax: hostCondition, slot: onMachineTag},
	{name: "Credential", syntax: hostCondition, slot: onCredential},
	{name: "Architecture", syntax: hostCondition, slot: onArchitecture},
	{name: "Firmware", syntax: hostCondition, slot: onFirmware},
}

var linkKeys = [...]key{
	{name: "Description", syntax: ignored},
	{name: "Property", syntax: propertyAssignments},
	{name: "ImportProperty", syntax: importedProperties},
	{name: "UnsetProperty", syntax: unsetProperties},
	{name: "Alias", syntax: aliasText},
	{name: "MACAddressPolicy", syntax: oneOf, slot: addressPolicySlot, words: "none=0 persistent=1 random=2"},
	{name: "MACAddress", syntax: ownAddress},
	{name: "MACAddressSeed", syntax: oneOf, slot: seedSlot, words: "machine-id=0 serial=1"},
	{name: "KeepMACAddressForDriver", syntax: sparedDrivers},
	{name: "NamePolicy", syntax: namePolicies},
	{name: "Name", syntax: ownName},
	{name: "AlternativeNamesPolicy", syntax: alternativePolicies},
	{name: "AlternativeName", syntax: alternativeName},
	{name: "ReceivePacketSteeringCPUMask", syntax: steeringCPUs},
	{name: "IRQAffinityPolicy", syntax: oneOf, slot: interruptPolicySlot, words: "single=0 spread=1"},
	{name: "IRQAffinity", syntax: interruptCPUs},
	{name: "IRQAffinityNUMA", syntax: numaNode, slot: interruptNodeSlot},
	{name: "SR-IOVVirtualFunctions", syntax: integer, slot: functionCountSlot, most: math.MaxInt32},

	{"TransmitQueues", integer, routeGroup, unix.IFLA_NUM_TX_QUEUES, 1, 16384, ""},
	{"ReceiveQueues", integer, routeGroup, unix.IFLA_NUM_RX_QUEUES, 1, 16384, ""},
	{"TransmitQueueLength", integer, routeGroup, unix.IFLA_TXQLEN, 0, math.MaxUint32 - 1, ""},
	{"MTUBytes", byteSize, routeGroup, unix.IFLA_MTU, 1, 0, ""},
	{"MTU", byteSize, routeGroup, unix.IFLA_MTU, 1, 0, ""},
	{"GenericSegmentOffloadMaxBytes", byteSize, routeGroup, unix.IFLA_GSO_MAX_SIZE, 1, 0, ""},
	{"GenericSegmentOffloadMaxSegments", integer, routeGroup, unix.IFLA_GSO_MAX_SEGS, 1, 65535, ""},

	{name: "BitsPerSecond", syntax: bitRate, slot: speedSlot, least: 1},
	{name: "SpeedMBytes", syntax: integer, slot: speedSlot, least: 1}, // It always counted megabits.
	{name: "Duplex", syntax: oneOf, slot: duplexSlot, words: "half=0 full=1"},
	{name: "Port", syntax: oneOf, slot: portSlot, words: "tp=0 aui=1 mii=2 fibre=3 bnc=4"},
	{name: "AutoNegotiation", slot: negotiateSlot},
	{name: "MDI", syntax: oneOf, slot: crossoverSlot, words: "straight=1 mdi=1 crossover=2 mdi-x=2 mdix=2 auto=3"},
	{name: "Advertise", syntax: advertisedModes},
	{name: "WakeOnLan", syntax: wakeModes, slot: wakeSlot, words: "phy=1 unicast=2 multicast=4 broadcast=8 arp=16 magic=32 secureon=64"},
	{name: "WakeOnLanPassword", syntax: wakePassword},

	{name: "ReceiveChecksumOffload", group: offloadGroup, words: "rx-checksum"},
	{name: "TransmitChecksumOffload", group: offloadGroup, words: "tx-checksum-"},
	{name: "ScatterGather", group: offloadGroup, words: "tx-scatter-gather"},
	{name: "ScatterGatherFragmentList", group: offloadGroup, words: "tx-scatter-gather-fraglist"},
	{name: "TCPSegmentationOffload", group: offloadGroup, words: "tx-tcp-segmentation"},
	{name: "TCP6SegmentationOffload", group: offloadGroup, words: "tx-tcp6-segmentation"},
	{name: "TCPECNSegmentationOffload", group: offloadGroup, words: "tx-tcp-ecn-segmentation"},
	{name: "TCPMangleIdSegmentationOffload", group: offloadGroup, words: "tx-tcp-mangleid-segmentation"},
	{name: "GenericSegmentationOffload", group: offloadGroup, words: "tx-generic-segmentation"},
	{name: "PartialGenericSegmentationOffload", group: offloadGroup, words: "tx-gso-partial"},
	{name: "GenericReceiveOffload", group: offloadGroup, words: "rx-gro"},
	{name: "GenericReceiveOffloadHardware", group: offloadGroup, words: "rx-gro-hw"},
	{name: "GenericReceiveOffloadList", group: offloadGroup, words: "rx-gro-list"},
	{name: "GenericReceiveOffloadUDPForwarding", group: offloadGroup, words: "rx-udp-gro-forwarding"},
	{name: "LargeReceiveOffload", group: offloadGroup, words: "rx-lro"},
	{name: "ReceiveVLANCTAGHardwareAcceleration", group: offloadGroup, words: "rx-vlan-hw-parse"},
	{name: "TransmitVLANCTAGHardwareAcceleration", group: offloadGroup, words: "tx-vlan-hw-insert"},
	{name: "ReceiveVLANCTAGFilter", group: offloadGroup, words: "rx-vlan-filter"},
	{name: "TransmitVLANSTAGHardwareAcceleration", group: offloadGroup, words: "tx-vlan-stag-hw-insert"},
	{name: "NTupleFilter", group: offloadGroup, words: "rx-ntuple-filter"},
	{name: "ReceiveFCS", group: offloadGroup, words: "rx-fcs"},
	{name: "ReceiveAll", group: offloadGroup, words: "rx-all"},
	{name: "UDPSegmentationOffload", syntax: removed},

	// From here the slot is the number of a word in the kernel's structure.
	{"RxChannels", integerOrMax, channels, 5, 1, 0, ""},
	{"TxChannels", integerOrMax, channels, 6, 1, 0, ""},
	{"OtherChannels", integerOrMax, channels, 7, 1, 0, ""},
	{"CombinedChannels", integerOrMax, channels, 8, 1, 0, ""},
	{"RxBufferSize", integerOrMax, rings, 5, 1, 0, ""},
	{"RxMiniBufferSize", integerOrMax, rings, 6, 1, 0, ""},
	{"RxJumboBufferSize", integerOrMax, rings, 7, 1, 0, ""},
	{"TxBufferSize", integerOrMax, rings, 8, 1, 0, ""},
	{"AutoNegotiationFlowControl", boolean, pause, 1, 0, 0, ""},
	{"RxFlowControl", boolean, pause, 2, 0, 0, ""},
	{"TxFlowControl", boolean, pause, 3, 0, 0, ""},
	{"RxCoalesceSec", microseconds, coalescing, 1, 0, 0, ""},
	{"RxMaxCoalescedFrames", integer, coalescing, 2, 0, 0, ""},
	{"RxCoalesceIrqSec", microseconds, coalescing, 3, 0, 0, ""},
	{"RxMaxCoalescedIrqFrames", integer, coalescing, 4, 0, 0, ""},
	{"TxCoalesceSec", microseconds, coalescing, 5, 0, 0, ""},
	{"TxMaxCoalescedFrames", integer, coalescing, 6, 0, 0, ""},
	{"TxCoalesceIrqSec", microseconds, coalescing, 7, 0, 0, ""},
	{"TxMaxCoalescedIrqFrames", integer, coalescing, 8, 0, 0, ""},
	{"StatisticsBlockCoalesceSec", microseconds, coalescing, 9, 1, 0, ""},
	{"UseAdaptiveRxCoalesce", boolean, coalescing, 10, 0, 0, ""},
	{"UseAdaptiveTxCoalesce", boolean, coalescing, 11, 0, 0, ""},
	{"CoalescePacketRateLow", integer, coalescing, 12, 0, 0, ""},
	{"RxCoalesceLowSec", microseconds, coalescing, 13, 0, 0, ""},
	{"RxMaxCoalescedLowFrames", integer, coalescing, 14, 0, 0, ""},
	{"TxCoalesceLowSec", microseconds, coalescing, 15, 0, 0, ""},
	{"TxMaxCoalescedLowFrames", integer, coalescing, 16, 0, 0, ""},
	{"CoalescePacketRateHigh", integer, coalescing, 17, 0, 0, ""},
	{"RxCoalesceHighSec", microseconds, coalescing, 18, 0, 0, ""},
	{"RxMaxCoalescedHighFrames", integer, coalescing, 19, 0, 0, ""},
	{"TxCoalesceHighSec", microseconds, coalescing, 20, 0, 0, ""},
	{"TxMaxCoalescedHighFrames", integer, coalescing, 21, 0, 0, ""},
	{"CoalescePacketRateSampleIntervalSec", seconds, coalescing, 22, 1, 0, ""},
}

var functionKeys = [...]key{
	{name: "VirtualFunction", syntax: integer, slot: functionSlot, most: math.MaxInt32 - 1},
	{name: "VLANId", syntax: integer, slot: vlanSlot, least: 1, most: 4095},
	{name: "QualityOfService", syntax: integer, slot: qualitySlot, most: math.MaxUint32 - 1},
	{name: "VLANProtocol", syntax: oneOf, slot: protocolSlot, words: "802.1Q=0x8100 802.1ad=0x88a8"},
	{name: "MACSpoofCheck", group: routeGroup, slot: unix.IFLA_VF_SPOOFCHK},
	{name: "QueryReceiveSideScaling", group: routeGroup, slot: unix.IFLA_VF_RSS_QUERY_EN},
	{name: "Trust", group: routeGroup, slot: unix.IFLA_VF_TRUST},
	{name: "LinkState", syntax: linkState, group: routeGroup, slot: unix.IFLA_VF_LINK_STATE},
	{name: "MACAddress", syntax: ownAddress},
}

var energyKeys = [...]key{
	{"LinkMode", energyModes, energy, 2, 0, 0, ""},
	{"Enable", boolean, energy, 5, 0, 0, ""},
	{"TxLowPowerIdle", boolean, energy, 6, 0, 0, ""},
	{"TxLowPowerIdleSec", microseconds, energy, 7, 0, 0, ""},
}

func keysOf(s section) []key {
	return [...][]key{matchSection: matchKeys[:], linkSection: linkKeys[:], functionSection: functionKeys[:], energySection: energyKeys[:]}[s]
}

func findKey(s section, name string) *key {
	keys := keysOf(s)
	for i := range keys {
		if keys[i].name == name {
			return &keys[i]
		}
	}
	return nil
}

// keyHint says what an unknown key may have been meant as.
func keyHint(s section, name string) string {
	if s == matchSection && name == "Name" {
		return "did you mean OriginalName=?"
	}
	for other := matchSection; other < foreignSection; other++ {
		if findKey(other, name) != nil {
			return "it belongs in [" + sectionNames[other] + "]"
		}
	}
	var names []string
	for _, k := range keysOf(s) {
		names = append(names, k.name)
	}
	if near := text.Nearest(name, names); near != "" {
		return "did you mean " + near + "=?"
	}
	return ""
}

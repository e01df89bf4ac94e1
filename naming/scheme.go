package naming

import (
	"errors"
	"strings"
)

// defaultScheme must never move in a release, or an upgrade would rename interfaces. A build can set it:
//
//	-ldflags '-X github.com/udevbox/udevbox/naming.defaultScheme=v252'
var defaultScheme = "v255"

// Feature is one way in which a scheme differs from v238.
type Feature uint32

// The features, in the order in which schemes gained them.
const (
	VirtualFunctions     Feature = 1 << iota // an SR-IOV virtual function is named after its physical one
	ARIFunctions                             // with ARI, the PCI device number extends the function number
	InfiniBand                               // InfiniBand interfaces have names
	ZeroOnboardIndex                         // the firmware's index may be 0
	AllowRerenames                           // an interface that a program has named may be renamed
	StableVirtualMACs                        // a persistent MAC address may come from the interface's own name
	Netdevsim                                // simulated devices have names
	BareLabel                                // the onboard label has no prefix
	HashLongNames                            // Shorten ends a long name with a hash
	NoBridgeSlots                            // a PCI bridge's slot gives no name
	FunctionIDSlots                          // on s390, function_id is the slot
	WideOnboardIndex                         // the firmware's index may have 16 bits
	ReplaceStrictly                          // NAME= in a rule replaces every byte that a name cannot have
	Xen                                      // Xen's interfaces have names
	MultifunctionBridges                     // a bridge's slot does name a multifunction card
	DevicetreeAliases                        // ethernet aliases give onboard names
	USBWithoutPCI                            // USB adapters have names on any host controller
	Representors                             // the representor of a virtual function ends in r and its number
	FirmwareSlots                            // ACPI's slot number comes before the hotplug slot
	DevicetreePorts                          // an interface's own devicetree node comes before its parent's
	UseInterfaceProperty                     // systemd keeps "!" in a name, as udevbox does in every scheme
	DevicetreeWLAN                           // wifi aliases give onboard names
	MCTP                                     // MCTP links have names
	SubFunctions                             // a PCI sub-function ends in S and its number

	// portsByDevID tells InfiniBand ports apart by dev_id where dev_port is 0, as systemd 257 does and 262 does not.
	portsByDevID
)

// history lists each scheme as its change from the one before.
var history = [...]struct {
	name          string
	gains, losses Feature
}{
	{name: "v238"},
	{name: "v239", gains: VirtualFunctions | ARIFunctions},
	{name: "v240", gains: InfiniBand | ZeroOnboardIndex | AllowRerenames},
	{name: "v241", gains: StableVirtualMACs},
	{name: "v243", gains: Netdevsim | BareLabel},
	{name: "v245", gains: HashLongNames},
	{name: "v247", gains: NoBridgeSlots},
	{name: "v249", gains: FunctionIDSlots | WideOnboardIndex | ReplaceStrictly},
	{name: "v250", gains: Xen},
	{name: "v251", gains: MultifunctionBridges},
	{name: "v252", gains: DevicetreeAliases},
	{name: "v253", gains: USBWithoutPCI | portsByDevID},
	{name: "v254", gains: Representors},
	{name: "v255", losses: MultifunctionBridges},
	{name: "v257", gains: FirmwareSlots | DevicetreePorts},
	{name: "v258", gains: UseInterfaceProperty},
	{name: "v259", gains: DevicetreeWLAN},
	{name: "v260", gains: MCTP},
	{name: "v261", gains: SubFunctions},
}

// Scheme is one version of the naming rules.
type Scheme struct {
	Name     string // such as "v255"; never "latest"
	Features Feature
}

// Has reports whether the scheme has a feature.
func (s Scheme) Has(f Feature) bool { return s.Features&f != 0 }

// Schemes returns the name of every scheme, oldest first, and then "latest".
func Schemes() []string {
	names := make([]string, 0, len(history)+1)
	for i := range history {
		names = append(names, history[i].name)
	}
	return append(names, "latest")
}

// Lookup returns the scheme with a name that Schemes lists. Any other gives an error and the zero Scheme.
func Lookup(name string) (Scheme, error) {
	var s Scheme
	for i := range history {
		s = Scheme{history[i].name, s.Features&^history[i].losses | history[i].gains}
		if s.Name == name {
			return s, nil
		}
	}
	if name == "latest" {
		return s, nil
	}
	return Scheme{}, errors.New("unknown naming scheme \"" + name + "\" (there are " + strings.Join(Schemes(), ", ") + ")")
}

// Choose returns the scheme that a system asks for, given the values of the kernel option net.naming_scheme
// and of the variable NET_NAMING_SCHEME, each empty if absent. The variable wins, unless it starts with ":".
//
// The scheme is always usable: for an unknown name it is the default, and the error is a warning.
func Choose(kernelOption, environment string) (Scheme, error) {
	name, yields := strings.CutPrefix(environment, ":")
	if kernelOption != "" && (yields || name == "") {
		name = kernelOption
	}
	if name == "" {
		name = defaultScheme
	}
	s, err := Lookup(name)
	if err == nil {
		return s, nil
	}
	if s, _ = Lookup(defaultScheme); s.Name == "" { // The build misspelt it.
		s, _ = Lookup("v255")
	}
	return s, errors.New(err.Error() + "; using " + s.Name)
}

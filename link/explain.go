package link

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/naming"
)

// ExplainAddress gives an interface's hardware address, where it came from, and what an add event would do to it.
// It returns "" for an interface without one.
func (c *Config) ExplainAddress(i *Interface, scheme naming.Scheme) string {
	address := i.address()
	if strings.Trim(address, "\x00") == "" {
		return ""
	}
	file := c.Match(i)
	said := formatAddress([]byte(address)) + ", " + c.addressOrigin(i, file, scheme)
	if permanent := i.permanentAddress(); permanent != "" && permanent != address {
		said += "; the hardware's own is " + formatAddress([]byte(permanent))
	}
	if file != nil {
		if future := file.addressFuture(i, scheme); future != "" {
			said += "; " + future
		}
	}
	return said
}

func (c *Config) addressOrigin(i *Interface, file *File, scheme naming.Scheme) string {
	switch i.device.Attr("addr_assign_type") {
	case addressFromHardware:
		// Boot loaders put an address here, which some draw anew at each start.
		for _, property := range [...]string{"mac-address", "local-mac-address"} {
			if given, _ := rawfs.CWD.ReadFile(64, c.host.Roots.Sys, i.device.DevPath(), "/device/of_node/", property); given == i.address() {
				return "from the devicetree's " + property
			}
		}
		return "which the driver reports as permanent"
	case addressFromChance:
		return "drawn at random by the kernel"
	case addressFromAnother:
		return "taken from another interface"
	case addressFromProgram:
		return c.addressSetter(i, file, scheme)
	}
	return "of an origin that this kernel does not record"
}

// addressSetter recognises the addresses that link files give. The kernel records only that some program set one.
func (c *Config) addressSetter(i *Interface, file *File, scheme naming.Scheme) string {
	// The file that set the address or the name may match no longer, for that very reason.
	for _, f := range slices.Concat([]*File{file}, c.files) {
		switch {
		case f == nil:
		case f.address != "" && i.hasAddress(fitAddress([]byte(f.address), i, 0)):
			return "set by MACAddress= in " + f.Path
		case f.addressPolicy() == persistentAddress && f.seed().value != "" && i.hasAddress(fitBits(nil, f.seed().hash(i.steadiestName(scheme)), i)):
			return "set by MACAddressPolicy=persistent in " + f.Path + ", " + f.recipe(i, scheme)
		}
	}
	if file != nil && file.addressPolicy() == randomAddress && (i.hardware != unix.ARPHRD_ETHER || i.address()[0]&localBit != 0) {
		return "set by MACAddressPolicy=random in " + file.Path + ", or by a program"
	}
	return "set by a program"
}

// hasAddress reports whether the result of fitAddress is the present address.
func (i *Interface) hasAddress(fitted []byte, err error) bool {
	return err == nil && (fitted == nil || string(fitted) == i.address())
}

func (f *File) recipe(i *Interface, scheme naming.Scheme) string {
	return "from " + f.seed().source + " and the name " + i.steadiestName(scheme)
}

// addressFuture says what the file does to the address, or why its policy does not. It returns "" if nothing is at stake.
func (f *File) addressFuture(i *Interface, scheme naming.Scheme) string {
	policy := f.addressPolicy()
	setting := [...]string{"MACAddress=", "MACAddressPolicy=persistent", "MACAddressPolicy=random"}[policy] + " in " + f.Path
	switch next, err := f.newAddress(nil, i, scheme, logger.Logger{}); {
	case err != nil:
		return setting + " cannot apply: " + err.Error()
	case i.hasAddress(next, nil):
	case policy == randomAddress:
		return setting + " replaces it with a random one"
	case policy == persistentAddress:
		return setting + " replaces it with " + formatAddress(next) + ", " + f.recipe(i, scheme)
	default:
		return setting + " replaces it with " + formatAddress(next)
	}
	if policy == keepAddress || i.device.Attr("addr_assign_type") != replacedOrigin(policy) {
		return ""
	}
	reason := f.sparesAddress(i, policy)
	if reason == "" && policy == persistentAddress {
		if f.seed().value == "" {
			reason = f.seed().missing
		} else if i.steadiestName(scheme) == "" {
			reason = "scheme " + scheme.Name + " has no stable name for the interface"
		}
	}
	if reason == "" {
		return ""
	}
	return setting + " does not replace it, as " + reason
}

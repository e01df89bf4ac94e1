package link

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/naming"
)

// Policy is a source of names.
type Policy uint8

// The words of NamePolicy=, between the two outcomes that have none.
const (
	PolicyNone     Policy = iota // nothing offers a name, so the interface keeps its own
	PolicyKeep                   // a program named the interface
	PolicyKernel                 // the kernel calls its own name predictable
	PolicyDatabase               // ID_NET_NAME_FROM_DATABASE
	PolicyOnboard                // ID_NET_NAME_ONBOARD
	PolicySlot                   // ID_NET_NAME_SLOT
	PolicyPath                   // ID_NET_NAME_PATH
	PolicyMAC                    // ID_NET_NAME_MAC
	PolicyName                   // the file's Name=
)

var policyNames = [...]string{"none", "keep", "kernel", "database", "onboard", "slot", "path", "mac", "name"}

// String returns the policy as NamePolicy= spells it, or "none" or "name".
func (p Policy) String() string { return policyNames[p] }

var policyProperties = [PolicyName]string{
	PolicyDatabase: "ID_NET_NAME_FROM_DATABASE", PolicyOnboard: "ID_NET_NAME_ONBOARD",
	PolicySlot: "ID_NET_NAME_SLOT", PolicyPath: "ID_NET_NAME_PATH", PolicyMAC: "ID_NET_NAME_MAC",
}

// candidate returns the name that a policy offers, or "".
func (i *Interface) candidate(p Policy) string {
	if p < PolicyDatabase || p == PolicyOnboard && i.onboardWithheld {
		return ""
	}
	return i.property(policyProperties[p])
}

// WithholdOnboardName makes every policy pass over ID_NET_NAME_ONBOARD, because another card has the same.
func (i *Interface) WithholdOnboardName() { i.onboardWithheld = true }

// Choice is the name that a file gives to an interface.
type Choice struct {
	Name   string
	Policy Policy
	// TooLong are the names of earlier policies that would not fit. They become alternative names.
	TooLong []string
}

func isOnlyTooLong(name string) bool {
	return len(name) > naming.MaxName && naming.ValidName(name, true)
}

// PresentName returns what ID_NET_NAME is for an interface that keeps its name.
// It is the same in every scheme: writing "/" for "!", as systemd did before v258, renamed the interface by mistake.
func (i *Interface) PresentName(naming.Scheme) string { return i.name }

// Name returns the name that an interface should have. It changes nothing.
func (f *File) Name(i *Interface, scheme naming.Scheme) Choice {
	policies := f.namePolicy
	if !f.config.namePolicies {
		policies = nil
	}
	choice := Choice{Name: i.PresentName(scheme)}
	// Most virtual interfaces are offered nothing, and then it is not worth reading who named them.
	offered := f.name != ""
	for _, policy := range policies {
		offered = offered || i.candidate(policy) != ""
	}
	if !offered {
		return choice
	}
	const predictable, givenAtCreation, renamed = "2", "3", "4"
	origin := i.device.Attr("name_assign_type")
	byProgram := origin == givenAtCreation || origin == renamed
	if byProgram && !scheme.Has(naming.AllowRerenames) {
		choice.Policy = PolicyKeep
		return choice
	}
	for _, policy := range policies {
		switch name := i.candidate(policy); {
		case naming.ValidName(name, false):
			choice.Name = name
			fallthrough
		case policy == PolicyKeep && byProgram, policy == PolicyKernel && origin == predictable:
			choice.Policy = policy
			return choice
		case isOnlyTooLong(name):
			choice.TooLong = append(choice.TooLong, name)
		}
	}
	if f.name != "" {
		choice.Name, choice.Policy = f.name, PolicyName
	}
	return choice
}

// AlternativeNames returns, sorted, the other names that an interface should have beside its choice.
// Its present name may be one of them.
func (f *File) AlternativeNames(i *Interface, choice Choice) []string {
	names := append(slices.Clone(f.alternativeNames), choice.TooLong...)
	for _, policy := range f.alternativePolicy {
		if name := i.candidate(policy); naming.ValidName(name, true) {
			names = append(names, name)
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == choice.Name })
	text.Sort(names, strings.Compare)
	return slices.Compact(names)
}

// AddAlternativeNames gives a live interface those of names that it lacks, and logs the ones that it cannot have.
func (i *Interface) AddAlternativeNames(names []string, log logger.Logger) {
	if !i.IsLive() {
		return
	}
	for _, name := range names {
		// Asking first would cost more than the kernel's refusal of a name that is there already.
		err := i.kernel.AddAlternativeName(i.index, name)
		switch {
		case err == nil:
		case errors.Is(err, unix.EOPNOTSUPP):
			log.Debug("this kernel has no alternative names")
			return
		case !errors.Is(err, unix.EEXIST):
			log.Warn("cannot add the alternative name ", name, ": ", err.Error())
			return // The interface is gone or has no room, so the rest would fail too.
		case !slices.Contains(i.state().AlternativeNames, name):
			log.Warn("cannot add the alternative name ", name, ": another interface has it")
		}
	}
}

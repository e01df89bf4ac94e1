// Package netlinks tells which link file applies to a network interface and what it would name it.
// It changes nothing, and needs no privileges.
package netlinks

import (
	"os"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/netdev"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

// Load reads the link files of the system at r, with the built-in default.
func Load(r roots.Roots) (*link.Config, []conffile.Finding) {
	return link.Load(link.Host{Roots: r, Cmdline: cmdline.Read(r.Proc), Credentials: os.Getenv("CREDENTIALS_DIRECTORY")})
}

// Result is what link files say of an interface's names.
type Result struct {
	// File is the path of the file that matches, or "" if none does.
	File string
	// Choice has the name and the policy that gave it. With no file or no policy, the name is the present one.
	link.Choice
	AlternativeNames []string
}

// Choose returns the names that an add event would give d, which must have its ID_NET_NAME_* properties, and ID_PATH.
//
// On the running system it asks the kernel what sysfs does not show, such as the kind and the permanent address.
func Choose(config *link.Config, d *device.Device, scheme naming.Scheme) Result {
	var kernel netif.Kernel
	defer kernel.Close()
	iface := inspect(d, &kernel, scheme)
	file := config.Match(&iface)
	if file == nil {
		return Result{Choice: link.Choice{Name: iface.PresentName(scheme)}}
	}
	choice := file.Name(&iface, scheme)
	return Result{File: file.Path, Choice: choice, AlternativeNames: file.AlternativeNames(&iface, choice)}
}

func inspect(d *device.Device, kernel *netif.Kernel, scheme naming.Scheme) link.Interface {
	if d.Tree().Roots.Sys != roots.Host().Sys {
		kernel = nil
	}
	iface := link.Inspect(d, kernel)
	if netdev.OnboardClash(scheme, d) != "" {
		iface.WithholdOnboardName()
	}
	return iface
}

// ExplainOnboard says why link files pass over d's ID_NET_NAME_ONBOARD, or returns "" if they do not.
func ExplainOnboard(d *device.Device, scheme naming.Scheme) string {
	return netdev.OnboardClash(scheme, d)
}

// ExplainAddress gives d's hardware address, where it came from, and what an add event would do to it.
// It returns "" for an interface without one. d must have the properties that Choose needs.
func ExplainAddress(d *device.Device, scheme naming.Scheme) string {
	var kernel netif.Kernel
	defer kernel.Close()
	config, _ := Load(d.Tree().Roots) // Whoever matched the files has told what is wrong in them.
	iface := inspect(d, &kernel, scheme)
	return config.ExplainAddress(&iface, scheme)
}

// Package netsetup has the builtins net_setup_link and net_driver.
package netsetup

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/netdev"
	"github.com/udevbox/udevbox/engine/internal/rename"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

const (
	driverProperty  = "ID_NET_DRIVER"
	fileProperty    = "ID_NET_LINK_FILE"
	dropInsProperty = "ID_NET_LINK_FILE_DROPINS"
	nameProperty    = "ID_NET_NAME"
)

// Setup holds the link files and the sockets that the builtins share. It is safe for concurrent use.
type Setup struct {
	system *builtin.System
	scheme func() naming.Scheme
	kernel netif.Kernel

	doubtful atomic.Bool // the files may have changed
	mu       sync.Mutex
	config   *link.Config
}

// New returns a Setup that has read and opened nothing yet.
func New(system *builtin.System, scheme func() naming.Scheme) *Setup {
	return &Setup{system: system, scheme: scheme}
}

// Refresh makes the next call of Link look whether the files have changed. It makes no system call itself.
func (s *Setup) Refresh() { s.doubtful.Store(true) }

// Close closes the sockets. No builtin may be running.
func (s *Setup) Close() { s.kernel.Close() }

func (s *Setup) currentConfig() *link.Config {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.doubtful.Swap(false) && s.config != nil && s.config.Changed() {
		s.config = nil
	}
	if s.config == nil {
		var findings []conffile.Finding
		s.config, findings = link.Load(link.Host{
			Roots: s.system.Roots, Cmdline: s.system.Cmdline(), Credentials: s.system.Getenv("CREDENTIALS_DIRECTORY"),
		})
		conffile.Log(s.system.Log, findings)
	}
	return s.config
}

// inspect returns the call's interface, and sets ID_NET_DRIVER.
func (s *Setup) inspect(c *builtin.Call) link.Interface {
	kernel := &s.kernel
	if c.Replay {
		kernel = nil
	}
	iface := link.Inspect(c.Device, kernel)
	if !iface.IsLive() {
		importProperty(c, driverProperty) // It cannot be asked, but its driver is still the same.
	}
	if driver := iface.Driver(); driver != "" {
		c.Set(driverProperty, driver)
	}
	return iface
}

func importProperty(c *builtin.Call, key string) {
	if c.Previous != nil {
		if value, ok := c.Previous(key); ok {
			c.Set(key, value)
		}
	}
}

// Driver is net_driver.
func (s *Setup) Driver(c *builtin.Call) error {
	if c.Device.IfIndex() == 0 {
		return builtin.ErrNoResult
	}
	s.inspect(c)
	return nil
}

// Link is net_setup_link. It matches the link files and applies settings on add, bind and move, and chooses names
// on add. On other actions the interface keeps the file that it had. No action counts as add.
func (s *Setup) Link(c *builtin.Call) error {
	if c.Device.IfIndex() == 0 {
		return builtin.ErrNoResult
	}
	iface, scheme, action := s.inspect(c), s.scheme(), c.Device.Action()
	name := iface.PresentName(scheme)
	if action != "add" && action != "" && action != "bind" && action != "move" {
		importProperty(c, fileProperty)
		importProperty(c, dropInsProperty)
		c.Set(nameProperty, name)
		return nil
	}
	file := s.currentConfig().Match(&iface)
	if file == nil {
		c.Log.Debug("no link file matches")
		return nil
	}
	c.Log.Debug(file.Path, " matches")
	clash := netdev.OnboardClash(scheme, c.Device)
	if clash != "" {
		iface.WithholdOnboardName()
	}
	if action == "add" || action == "" {
		if clash != "" {
			c.Log.Warn(clash)
		}
		name = chooseNames(c, file, &iface, scheme)
	}
	if !c.DryRun && iface.IsLive() {
		file.Apply(&iface, scheme, c.Log)
	} else if !c.DryRun {
		c.Log.Debug("settings are not applied: the kernel's interface with this index is gone or has another name")
	}
	setProperties(c, file)
	c.Set(nameProperty, name)
	return nil
}

// chooseNames returns the interface's name, and leaves its alternative names for the renamer.
func chooseNames(c *builtin.Call, file *link.File, iface *link.Interface, scheme naming.Scheme) string {
	choice := file.Name(iface, scheme)
	for _, name := range choice.TooLong {
		c.Log.Warn("the name ", name, " is longer than 15 characters, so it becomes an alternative name")
	}
	c.Log.Debug("name policy ", choice.Policy.String(), " gives ", choice.Name)
	// A rule may still choose another name, so this one is not left out yet.
	if names := file.AlternativeNames(iface, link.Choice{TooLong: choice.TooLong}); len(names) > 0 {
		c.Device.SetProperty(rename.AlternativeNames, strings.Join(names, " "))
	}
	return choice.Name
}

// unset removes a property. An observer sees an empty assignment.
func unset(c *builtin.Call, key string) {
	c.Set(key, "")
	c.Device.UnsetProperty(key)
}

func setProperties(c *builtin.Call, file *link.File) {
	imported, assigned, removed := file.Properties()
	for _, key := range imported {
		importProperty(c, key)
	}
	for _, assignment := range assigned {
		if key, value, _ := strings.Cut(assignment, "="); value != "" {
			c.Set(key, value)
		} else {
			unset(c, key)
		}
	}
	for _, key := range removed {
		unset(c, key)
	}
	c.Set(fileProperty, file.Path)
	if len(file.DropIns) > 0 {
		list := ""
		for _, path := range file.DropIns {
			list += ":" + strings.ReplaceAll(path, ":", `\x3a`)
		}
		c.Set(dropInsProperty, list[1:])
	}
}

// Package netsetup has the builtins net_setup_link and net_driver.
package netsetup

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

const driverProperty = "ID_NET_DRIVER"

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

// Link is net_setup_link. It sets properties on every action, applies settings on add, bind and move,
// chooses a name on add and bind, and adds alternative names on add. No action counts as add.
func (s *Setup) Link(c *builtin.Call) error {
	if c.Device.IfIndex() == 0 {
		return builtin.ErrNoResult
	}
	iface := s.inspect(c)
	file := s.currentConfig().Match(&iface)
	if file == nil {
		c.Log.Debug("no link file matches")
		return nil
	}
	c.Log.Debug(file.Path, " matches")
	scheme, action := s.scheme(), c.Device.Action()
	added := action == "add" || action == ""
	choice := link.Choice{Name: iface.PresentName(scheme)}
	if added || action == "bind" {
		choice = file.Name(&iface, scheme)
		for _, name := range choice.TooLong {
			c.Log.Warn("the name ", name, " is longer than 15 characters, so it becomes an alternative name")
		}
		c.Log.Debug("name policy ", choice.Policy.String(), " gives ", choice.Name)
	}
	switch {
	case c.DryRun || !added && action != "bind" && action != "move":
	case !iface.IsLive():
		c.Log.Debug("settings are not applied: the kernel's interface with this index is gone or has another name")
	default:
		if file.Apply(&iface, scheme, c.Log); added {
			iface.AddAlternativeNames(file.AlternativeNames(&iface, choice), c.Log)
		}
	}
	setProperties(c, file)
	c.Set("ID_NET_NAME", choice.Name)
	return nil
}

func setProperties(c *builtin.Call, file *link.File) {
	imported, assigned, unset := file.Properties()
	for _, key := range imported {
		importProperty(c, key)
	}
	for _, assignment := range assigned {
		if key, value, _ := strings.Cut(assignment, "="); value != "" {
			c.Set(key, value)
		} else {
			c.Device.UnsetProperty(key)
		}
	}
	for _, key := range unset {
		c.Device.UnsetProperty(key)
	}
	c.Set("ID_NET_LINK_FILE", file.Path)
	if len(file.DropIns) > 0 {
		list := ""
		for _, path := range file.DropIns {
			list += ":" + strings.ReplaceAll(path, ":", `\x3a`)
		}
		c.Set("ID_NET_LINK_FILE_DROPINS", list[1:])
	}
}

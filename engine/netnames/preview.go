package netnames

import (
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/hwquery"
	"github.com/udevbox/udevbox/engine/internal/builtin/pathid"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/netlinks"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/naming"
)

// Previewer tells what net_id and the link files would call interfaces at the next boot.
// It runs no rules and changes nothing.
type Previewer struct {
	tree   *device.Tree
	config *link.Config
	system *builtin.System
	hwdb   *hwquery.Database
}

// NewPreviewer reads the link files that go with a tree, and logs what is wrong in them.
func NewPreviewer(tree *device.Tree, log logger.Logger) *Previewer {
	config, findings := netlinks.Load(tree.Roots)
	conffile.Log(log, findings)
	system := &builtin.System{
		Roots: tree.Roots, Log: log, DryRun: true, Replay: true,
		Cmdline: func() cmdline.Line { return cmdline.Read(tree.Roots.Proc) },
		Getenv:  func(string) string { return "" },
	}
	return &Previewer{tree, config, system, hwquery.New(system)}
}

// Close releases the hardware database.
func (p *Previewer) Close() { p.hwdb.Close() }

// Preview is one interface under one scheme.
type Preview struct {
	// Device has the properties that link files were matched against.
	Device *device.Device
	Names  naming.Names
	// Exported are net_id's properties.
	Exported []ordered.Pair
	// Renamed says that the interface no longer has the name that the kernel gave it.
	Renamed bool
	netlinks.Result
}

// Preview works out the names of the interface at devPath.
func (p *Previewer) Preview(devPath string, scheme naming.Scheme) Preview {
	d := p.tree.At(devPath)
	v := Preview{Device: d}
	// The database may have another scheme's names.
	for kind := range v.Names.ByKind {
		d.UnsetProperty(naming.Kind(kind).Property())
	}
	v.Names, _ = scheme.Names(Adapt(d)) // What is no interface has no names.
	export(scheme, &v.Names, p.hwdb.Query, func(key, value string) {
		d.SetProperty(key, value)
		v.Exported = append(v.Exported, ordered.Pair{Key: key, Value: d.Property(key)})
	})
	p.complete(d)
	// The policy "keep" holds on to a name that a program gave, but only until the next boot.
	const enumerated, renamed = "1", "4"
	if v.Renamed = d.Attr("name_assign_type") == renamed; v.Renamed {
		d.AssumeAttr("name_assign_type", enumerated)
	}
	v.Result = netlinks.Choose(p.config, d, scheme)
	return v
}

// complete does what the stock rules do before link files are matched, in case no daemon has.
// A builtin that does not apply to the device fails, and that is no matter.
func (p *Previewer) complete(d *device.Device) {
	call := builtin.Call{System: p.system, Device: d, Log: p.system.Log}
	if d.Property("ID_PATH") == "" {
		_ = pathid.Run(&call)
	}
	if d.IsInitialized() {
		return
	}
	for _, bus := range [...]string{"usb", "pci"} {
		if d.Ancestor(bus, "") != nil {
			call.Args = []string{"--subsystem=" + bus}
			_ = p.hwdb.Run(&call) // For ID_NET_NAME_FROM_DATABASE.
			return
		}
	}
}

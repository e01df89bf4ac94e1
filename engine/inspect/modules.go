package inspect

import (
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// ModuleRequest is one name on modprobe's command line, with the options that apply to it.
type ModuleRequest = kmod.Request

// ModuleAction is what to do with a ModuleRequest.
type ModuleAction uint8

// The actions. The last two only announce what they find.
const (
	LoadModule ModuleAction = iota
	RemoveModule
	ShowDependencies
	ResolveAlias
)

// Modprobe says where the modules are, and how to treat them.
type Modprobe struct {
	Roots     roots.Roots
	Log       logger.Logger
	DryRun    bool
	ModuleDir string   // if not that of the running kernel
	Config    []string // files and directories, if not the usual modprobe.d
}

// Run carries out each request. It returns an error for each that failed, and goes on with the next.
func (m *Modprobe) Run(action ModuleAction, requests []ModuleRequest) (failures []error) {
	loader := kmod.Standalone(m.Roots, m.Log, m.DryRun)
	defer loader.Close()
	loader.Sources = kmod.Sources{ModuleDir: m.ModuleDir, Config: m.Config}
	act := [...]func(kmod.Request) error{
		LoadModule: loader.Load, RemoveModule: loader.Remove, ShowDependencies: loader.Describe, ResolveAlias: loader.Name,
	}[action]
	for _, request := range requests {
		if err := act(request); err != nil {
			failures = append(failures, err)
		}
	}
	return failures
}

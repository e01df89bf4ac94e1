package kmod

import (
	"errors"
	"slices"

	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
)

// maxDepth bounds chains of dependencies, hard and soft. A distribution kernel's longest has about 12 modules.
const maxDepth = 64

var errTooDeep = errors.New("its dependencies are more than 64 modules deep")

// step loads one module.
type step struct {
	module    string
	path      string // empty if there is no such module
	options   string
	command   string // an install command, which runs instead
	required  bool   // the later steps are pointless if it fails
	builtIn   bool   // there is nothing to do; only a listing has such steps
	forbidden bool   // module_blacklist= names it, so the kernel will refuse it
}

// target is a module, with the name or alias that led to it.
type target struct{ module, alias string }

type planner struct {
	*catalog
	steps     []step
	placed    map[string]bool // false from when a module is first met until it has its step
	required  map[string]bool
	postponed []target // soft dependencies that need a module which has no step yet
	goal      string
	variant
}

// variant asks for another plan than the one that a rule follows.
type variant struct {
	bare    bool // the module's own install command and soft dependencies do not count
	listing bool // built-in modules get a step too
}

// plan returns the steps that load a module.
func (c *catalog) plan(t target, v variant) ([]step, error) {
	p := planner{catalog: c, placed: map[string]bool{}, required: map[string]bool{t.module: true}, goal: t.module, variant: v}
	if err := p.add(t, "", 1); err != nil {
		return nil, err
	}
	for i := range p.steps {
		s := &p.steps[i]
		s.required, s.forbidden = p.required[s.module], slices.Contains(c.forbidden, s.module)
	}
	return p.steps, nil
}

// add appends a module, after its dependencies and between its soft ones. Another module may have given its path.
func (p *planner) add(t target, knownPath string, depth int) error {
	if _, met := p.placed[t.module]; met {
		return nil
	}
	if depth > maxDepth {
		return errTooDeep
	}
	path, needs := p.files(t.module)
	if path == "" {
		path = knownPath
	}
	if path != "" {
		path = p.absolute(path)
	} else if p.lookup(&p.builtinIndex, t.module) != nil {
		if p.placed[t.module] = true; p.listing {
			p.steps = append(p.steps, step{module: t.module, builtIn: true})
		}
		return nil
	}
	p.placed[t.module] = false
	for _, need := range needs {
		if p.required[t.module] {
			p.required[index.ModuleName(need)] = true
		}
	}
	for _, need := range slices.Backward(needs) {
		if err := p.add(target{module: index.ModuleName(need)}, need, depth+1); err != nil {
			return err
		}
	}

	own := step{module: t.module, path: path, options: p.optionsFor(t.module, t.alias)}
	var before, after []string
	if !p.bare || t.module != p.goal {
		before, after = p.softdepsOf(t.module)
		own.command = p.installs.first(t.module).value
	}
	// modprobe lets a softdep override an install command, if it names anything that exists.
	if own.command != "" && slices.ContainsFunc(slices.Concat(before, after), p.knows) {
		own.command = ""
	}
	if err := p.addSoft(p.expand(before), depth+1); err != nil {
		return err
	}
	p.steps, p.placed[t.module] = append(p.steps, own), true
	waiting := p.postponed
	p.postponed = nil
	return p.addSoft(append(waiting, p.expand(after)...), depth+1)
}

// addSoft adds soft dependencies. A hard dependency outranks them: one that needs a module which is still being
// planned, as a USB driver needs the usbcore that asks for it, has to wait for that module's step.
func (p *planner) addSoft(targets []target, depth int) error {
	for _, t := range targets {
		if _, needs := p.files(t.module); slices.ContainsFunc(needs, p.isBeingPlanned) {
			p.postponed = append(p.postponed, t)
		} else if err := p.add(t, "", depth); err != nil {
			return err
		}
	}
	return nil
}

func (p *planner) isBeingPlanned(path string) bool {
	placed, met := p.placed[index.ModuleName(path)]
	return met && !placed
}

// knows reports whether a name or alias stands for any module, even a built-in one.
func (c *catalog) knows(alias string) bool {
	alias = index.Normal(alias)
	return c.modules(alias) != nil || c.builtIn(alias) != nil
}

// expand returns the modules of names or aliases.
func (p *planner) expand(aliases []string) (targets []target) {
	for _, alias := range aliases {
		alias = index.Normal(alias)
		modules := p.modules(alias)
		if modules == nil && p.listing {
			modules = p.builtIn(alias)
		}
		for _, module := range modules {
			targets = append(targets, target{module, alias})
		}
	}
	return targets
}

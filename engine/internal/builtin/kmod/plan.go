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
	module   string
	path     string // empty if there is no such module
	options  string
	command  string // an install command, which runs instead
	required bool   // the later steps are pointless if it fails
}

type planner struct {
	*catalog
	steps    []step
	seen     map[string]bool
	required map[string]bool
}

// plan returns the steps that load a module, which alias led to.
func (c *catalog) plan(module, alias string) ([]step, error) {
	p := planner{catalog: c, seen: map[string]bool{}, required: map[string]bool{module: true}}
	if err := p.add(module, alias, "", 1); err != nil {
		return nil, err
	}
	for i := range p.steps {
		p.steps[i].required = p.required[p.steps[i].module]
	}
	return p.steps, nil
}

// add appends a module, after its dependencies and between its soft ones. Another module may have given its path.
func (p *planner) add(module, alias, knownPath string, depth int) error {
	if p.seen[module] {
		return nil
	}
	if depth > maxDepth {
		return errTooDeep
	}
	p.seen[module] = true
	path, needs := p.files(module)
	if path == "" {
		path = knownPath
	}
	if path != "" {
		path = p.absolute(path)
	} else if p.lookup(&p.builtinIndex, module) != nil {
		return nil
	}
	for _, need := range needs {
		if p.required[module] {
			p.required[index.ModuleName(need)] = true
		}
	}
	for _, need := range slices.Backward(needs) {
		if err := p.add(index.ModuleName(need), "", need, depth+1); err != nil {
			return err
		}
	}

	before, after := p.softdepsOf(module)
	before, after = p.expand(before), p.expand(after)
	own := step{module: module, path: path, options: p.optionsFor(module, alias)}
	if before == nil && after == nil { // modprobe lets a softdep override an install command
		own.command, _ = p.installs.first(module)
	}
	if err := p.addAll(before, depth+1); err != nil {
		return err
	}
	p.steps = append(p.steps, own)
	return p.addAll(after, depth+1)
}

// expand turns aliases into pairs of a module and its alias.
func (p *planner) expand(aliases []string) (pairs []string) {
	for _, alias := range aliases {
		alias = index.Normal(alias)
		for _, module := range p.modules(alias) {
			pairs = append(pairs, module, alias)
		}
	}
	return pairs
}

func (p *planner) addAll(pairs []string, depth int) error {
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if err := p.add(pairs[0], pairs[1], "", depth); err != nil {
			return err
		}
	}
	return nil
}

// Package explain runs the rules for one event with a trace, and tells from it what each rule did, or why it did nothing.
package explain

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/udevadm/internal/lint"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/netlinks"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/engine/rules"
)

// Run is one traced event.
type Run struct {
	// Programs says where to look for the programs that rules name.
	Programs lint.Programs

	device   *device.Device   // as sysfs and the database have it
	others   []*device.Device // see otherDevices
	engine   *event.Engine
	worker   *event.Worker
	set      *rules.Set
	visits   []visit // one for each rule
	changes  []*change
	standing map[string][]*change // those not undone, by kind and name
	out      []string
}

// visit is what happened at one rule.
type visit struct {
	skippedBy    *rules.Rule // nil if it was entered
	inapplicable string
	fired        bool
	tests        []*rules.Step
	changes      []*change
}

// change is an assignment or an import.
type change struct {
	*rules.Step
	kind, text string
	undoneBy   *change
	undid      []*change
}

// Evaluate runs the rules for an event.
func Evaluate(engine *event.Engine, worker *event.Worker, eventText string) (*Run, error) {
	r := &Run{engine: engine, worker: worker, set: engine.Rules(), standing: map[string][]*change{}}
	r.visits = make([]visit, len(r.set.Rules))
	at := -1
	advance := func(to *rules.Rule) {
		from := at
		for at++; at < len(r.visits) && &r.set.Rules[at] != to; at++ {
			r.visits[at].skippedBy = &r.set.Rules[from]
		}
	}
	worker.Trace = func(s rules.Step) {
		if s.Kind == rules.Entered {
			advance(s.Rule)
		}
		switch v := &r.visits[at]; s.Kind {
		case rules.Inapplicable:
			v.inapplicable = s.Value
		case rules.Tested:
			v.tests = append(v.tests, &s)
		case rules.Fired:
			v.fired = true
		case rules.Assigned, rules.Refused:
			v.changes = append(v.changes, r.note(&s))
		}
	}
	if err := worker.Evaluate(eventText); err != nil {
		return nil, err
	}
	advance(nil)
	r.device = engine.Tree.At(worker.Device.DevPath())
	return r, nil
}

func (r *Run) note(s *rules.Step) *change {
	c := &change{Step: s}
	if c.kind, c.text = Effect(s); s.Kind == rules.Refused {
		return c
	}
	r.changes = append(r.changes, c)
	slot, t := c.kind+" "+c.Name, c.Term
	if t.Key == rules.Option {
		slot = strings.Replace(slot, "nowatch", "watch", 1)
	}
	// A list grows by +=, and by each further word of one term. Anything else has one value.
	standing, isList := r.standing[slot], c.kind == "link" || c.kind == "tag" || c.kind == "run"
	if !isList || t.Op != rules.Add && (t.Op == rules.Remove || len(standing) > 0 && standing[0].Term != t) {
		all := standing
		standing = nil
		for _, earlier := range all {
			if t.Op == rules.Remove && earlier.Value != c.Value {
				standing = append(standing, earlier)
			} else {
				earlier.undoneBy, c.undid = c, append(c.undid, earlier)
			}
		}
	}
	r.standing[slot] = append(standing, c)
	return c
}

// keeps reports whether c, which took the place of an earlier change, holds all of its value.
func (c *change) keeps(earlier *change) bool {
	return c.text == earlier.text || c.Term.Key == rules.Env && c.Term.Op == rules.Add
}

// kinds names what the keys from Option to RunProgram set.
var kinds = [...]string{"option", "owner", "group", "mode", "tag", "label", "property", "name", "link", "write", "write", "run", "run"}

// Effect returns what kind of thing an Assigned step sets, and to what.
func Effect(s *rules.Step) (kind, text string) {
	t := s.Term
	kind, text = kinds[rules.Env-rules.Option], s.Value
	if t.Key.Assigns() {
		kind = kinds[t.Key-rules.Option]
	}
	switch {
	case t.Key == rules.Option && s.Value == "":
		text = s.Name
	case t.Key == rules.Attr || t.Key == rules.Sysctl:
		text = WrittenPath(s) + "=" + text
	case s.Name != "":
		text = s.Name + "=" + text
	case t.Op == rules.Remove:
		text += " (removed)"
	case text == "":
		text = "(none)"
	}
	return kind, text
}

// WrittenPath returns the file that a step writes to, as the machine that has the device calls it.
func WrittenPath(s *rules.Step) string {
	here, there := &s.Device.Tree().Roots, roots.Host()
	if s.Term.Key == rules.Attr {
		return there.Sys + strings.TrimPrefix(s.Name, here.Sys)
	}
	return there.Proc + strings.TrimPrefix(s.Name, here.Proc)
}

// Octal returns a mode with four digits.
func Octal(mode int32) string { return strconv.FormatInt(int64(mode)|0o10000, 8)[1:] }

func (r *Run) say(parts ...string) {
	r.out = append(r.out, cli.Printable(strings.Join(parts, "")), "\n")
}

func (r *Run) row(kind, text, source string) {
	r.say(cli.Padded(kind, 10), cli.Padded(text, 38), "  ", source)
}

func (r *Run) said() string {
	all := strings.Join(r.out, "")
	r.out = nil
	return all
}

// Overview lists all that the device ends up with and where each part came from, and then the near misses.
func (r *Run) Overview() string {
	d := r.worker.Device
	r.say(d.DevPath(), ", on ", d.Action(), ":")
	for _, kind := range [...]string{"name", "link", "owner", "group", "mode", "label", "tag", "option", "write", "run", "property"} {
		if kind == "property" {
			for _, p := range d.Kernel().Pairs() {
				if !d.Record().Properties.Has(p.Key) {
					r.row(kind, p.Key+"="+p.Value, "the kernel")
				}
			}
		}
		if !r.sayChanges(kind) {
			r.sayDefault(kind)
		}
	}
	if d.IfIndex() != 0 {
		r.sayInterface()
	}
	r.sayNearMisses()
	return r.said()
}

func (r *Run) sayInterface() {
	scheme, _ := netnames.Scheme(r.engine.Cmdline, r.engine.Getenv) // The engine has warned of a bad one.
	if address := netlinks.ExplainAddress(r.worker.Device, scheme); address != "" {
		r.say(cli.Padded("address", 10), address)
	}
	if onboard := netlinks.ExplainOnboard(r.worker.Device, scheme); onboard != "" {
		r.say(cli.Padded("onboard", 10), onboard)
	}
}

func (r *Run) sayChanges(kind string) (found bool) {
	for _, c := range r.changes {
		if c.kind != kind || c.undoneBy != nil {
			continue
		}
		source := c.Rule.Place()
		if !c.Term.Key.Assigns() {
			what, _, _ := strings.Cut(c.Term.Value, " ")
			source += " (" + c.Term.Attr + " " + what + ")"
		}
		r.row(kind, c.text, source)
		if kind == "run" {
			r.sayProgram(c.Term)
		}
		r.sayUndone(c)
		found = true
	}
	return found
}

func (r *Run) sayUndone(by *change) {
	for _, c := range by.undid {
		if !by.keeps(c) {
			r.row("", "  overrides "+c.text, c.Rule.Place())
		} else if by.text != c.text {
			r.row("", "  builds on "+c.text, c.Rule.Place())
		}
		r.sayUndone(c)
	}
}

func (r *Run) sayDefault(kind string) {
	w := r.worker
	switch mode := w.Access().Mode; {
	case kind == "name" && w.Device.HasNode():
		r.row(kind, w.NodeName(), "no rule")
	case kind == "name":
		r.row(kind, w.Device.SysName(), "no rule")
	case kind != "mode" || mode == rules.Unset || !w.Device.HasNode():
	case w.Device.Kernel().Has("DEVMODE"):
		r.row(kind, Octal(mode), "the kernel")
	default:
		r.row(kind, Octal(mode), "the default with a group")
	}
}

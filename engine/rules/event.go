package rules

import (
	"sync/atomic"
	"time"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
)

// Limits on what rules can give one device. Past them an assignment is refused with a warning.
const (
	maxEntries   = 16384 // properties, links, tags and commands, each
	maxValueSize = 256 << 10
	tooLong      = "the value is longer than the limit of 256 KiB"
)

// Effects is all that rules need from outside their device. A dry run gives one that changes nothing.
type Effects interface {
	// Program runs a program and returns its output, and whether it succeeded.
	Program(argv []string) (output string, ok bool)
	// Builtin runs a builtin, which sets properties on the event's device.
	Builtin(argv []string) (ok bool)
	// Write writes to a file of sysfs or procfs.
	Write(path, value string) error
	// WaitFor reports whether path exists, or comes to within the time that WAIT_FOR allows.
	WaitFor(path string) bool
	// Node returns a path at which a program can open the device now. If the node is still to be made,
	// temporary asks for one that is not at any name the device may end up with.
	Node(temporary bool) string
	// Enumerate reserves the first of prefix+suffix, prefix+"1"+suffix and so on that no other device has.
	Enumerate(prefix, suffix string) string
	// SetTimeout changes how long the event may take in all.
	SetTimeout(time.Duration)
	// Fact returns what CONST{name} compares with.
	Fact(name string) string
	// KernelOption returns an option of the kernel's command line. A bare one has the value "1".
	KernelOption(name string) (string, bool)
	// Global returns a property that was set for all events.
	Global(name string) string
}

// Plan is what the rules decided, apart from the links, tags and properties in the device's Record.
type Plan struct {
	Name    string // of the interface or node; empty keeps the kernel's
	HasName bool   // with an empty Name, the device is to have no node
	Permissions
	Labels        ordered.Map // security labels by module
	Run           []Command
	Watch         bool
	Ignore        bool // nothing is to be done for the device
	AllPartitions bool
}

// Command is an entry of the RUN list.
type Command struct {
	Rule     *Rule
	Builtin  bool
	template string // what could be substituted when the rule ran has been
}

// Event is one run of the rules. It can be used again, but not by two goroutines.
type Event struct {
	Device *device.Device
	// Previous is the device's record before this event.
	Previous *database.Record
	Effects  Effects
	Log      logger.Logger
	// Trace, if not nil, is told every step.
	Trace func(Step)
	// MakesNodes says that no devtmpfs does, so NAME may name a node.
	MakesNodes func() bool
	// StrictNames limits NAME to what an interface can be called, as naming schemes from v249 on do.
	StrictNames func() bool

	Plan

	set        *Set
	rule       *Rule
	running    atomic.Pointer[Rule] // rule, for other goroutines
	term       *Term
	matched    *device.Device // where the latest search of the parents ended
	result     string         // of the latest PROGRAM
	escape     string         // the rule's string_escape
	final      uint64         // a bit for each Key that := closed
	finalNames ordered.Map    // by finalName, for the keys with braces; a property's has its value
	later      Term           // stands for a RUN whose rule is over
	buffer     []byte
	candidates row // the rules that could fire
}

// Rule returns the rule that is running, for Effects to name in messages.
func (e *Event) Rule() *Rule { return e.rule }

// Running is Rule for any goroutine, so that a timeout can name the rule that an event is stuck in. It is nil after Apply.
func (e *Event) Running() *Rule { return e.running.Load() }

// StepKind says what a Step tells.
type StepKind uint8

const (
	// Entered starts a rule. A rule that is not entered was jumped over, or came after the last.
	Entered StepKind = iota
	// Inapplicable ends a rule that can do nothing for this device. Value says why.
	Inapplicable
	// Tested gives a test's outcome in OK, and what it found in Value and Absent. A traced search of
	// the parents tests every one of its terms on each device, up to the one where all match.
	Tested
	// Fired says that all tests passed. The assignments follow, and then the rule's GOTO.
	Fired
	// Assigned gives the substituted Value. Name is the property's or attribute's, if it has one.
	// An import gives a step for each property.
	Assigned
	// Refused is an assignment that had no effect. Value says why.
	Refused
)

// Step is one thing that the evaluator did.
type Step struct {
	Kind        StepKind
	Rule        *Rule
	Term        *Term
	Device      *device.Device // that a test looked at
	Name, Value string
	OK, Absent  bool
}

func (e *Event) step(kind StepKind, name, value string) {
	if e.Trace != nil {
		e.Trace(Step{Kind: kind, Rule: e.rule, Term: e.term, Device: e.Device, Name: name, Value: value})
	}
}

// Imported tells the trace of a property that a builtin set.
func (e *Event) Imported(key, value string) { e.step(Assigned, key, value) }

// refuse gives up an assignment.
func (e *Event) refuse(cause string) { e.refuseAt(logger.Warning, cause) }

func (e *Event) refuseAt(level logger.Level, cause string) {
	e.step(Refused, "", cause)
	e.Log.Log(level, e.rule.Place(), ": ", e.term.String(), " is ignored: ", cause)
}

// Apply runs the rules for e, filling its Plan and its device's Record.
func (s *Set) Apply(e *Event) {
	e.Labels.Clear()
	e.finalNames.Clear()
	e.Plan = Plan{Permissions: noPermissions(), Run: e.Run[:0]}
	e.set, e.matched, e.result, e.final = s, nil, "", 0

	d, work := e.Device, e.workKind()
	// A trace tells of every rule, and an event with no device has no name to look up.
	isIndexed := e.Trace == nil && s.index != nil && d.SysName() != ""
	if isIndexed {
		e.candidates = s.index.appendCandidates(e.candidates[:0], s.Rules, eventKind{d.Action(), d.Subsystem(), work}, d.SysName())
	}
	for next := 0; next < len(s.Rules); {
		if isIndexed {
			if next = e.candidates.next(uint(next)); next < 0 {
				break
			}
		}
		rule := &s.Rules[next]
		if next++; !e.run(rule, work) {
			continue
		}
		if rule.flags&endsRules != 0 && e.honoursOldOptions() {
			break
		}
		if rule.Jump != 0 {
			next = int(rule.Jump)
		}
	}
	e.rule, e.term = nil, nil
	e.running.Store(nil)
}

// workKind returns the flags of the rules that can do something for the device.
func (e *Event) workKind() ruleFlags {
	switch d := e.Device; {
	case d.Action() == "remove":
	case d.HasNode():
		return alwaysActs | setsName | needsNode
	case d.IfIndex() != 0:
		return alwaysActs | setsName
	}
	return alwaysActs
}

// run runs one rule and reports whether it fired.
func (e *Event) run(rule *Rule, useful ruleFlags) bool {
	e.rule = rule
	terms := rule.Terms
	if e.Trace != nil {
		e.term = nil
		e.step(Entered, "", "")
	} else {
		// Most rules end at one of these tests, which read nothing and need no trace.
		for ; len(terms) > 0 && isInEvent(terms[0].Key); terms = terms[1:] {
			if t := &terms[0]; t.Matches(e.eventValue(t)) != (t.Op == Equal) {
				return false
			}
		}
	}
	if rule.flags&useful == 0 {
		e.step(Inapplicable, "", "it has no assignment that applies to this device and action")
		return false
	}
	if rule.flags&setsName != 0 && e.HasName && (rule.flags&isClassic != 0 || e.Device.HasNode()) {
		e.step(Inapplicable, "", "an earlier rule set NAME, and the first one wins")
		return false
	}
	e.running.Store(rule)
	for len(terms) > 0 && !terms[0].Key.Assigns() {
		count := 1
		if t := &terms[0]; t.Key.SearchesParents() {
			for count < len(terms) && terms[count].Key.SearchesParents() {
				count++
			}
			if !e.searchParents(terms[:count]) {
				return false
			}
		} else if !e.test(t, e.Device) {
			return false
		}
		terms = terms[count:]
	}
	if e.escape = ""; e.Trace != nil {
		e.term = nil
		e.step(Fired, "", "")
	}
	for i := range terms {
		e.term = &terms[i]
		e.assign(e.term)
	}
	return true
}

// searchParents looks for one device, from the event's upwards, on which all terms match.
func (e *Event) searchParents(terms []Term) bool {
	for e.matched = e.Device; e.matched != nil; e.matched = e.matched.Parent() {
		all := true
		for i := 0; i < len(terms) && (all || e.Trace != nil); i++ {
			all = e.test(&terms[i], e.matched) && all
		}
		if all {
			return true
		}
	}
	return false
}

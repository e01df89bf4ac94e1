package rules

import (
	"math/bits"
	"strings"
)

// index says which rules could fire for an event, so that the others cost nothing. It only saves time.
//
// It has rows with a bit for each rule: one for each action, for each kind of work, for each bucket
// of subsystems and for each first character of a name, and two for rules that take any subsystem or name.
type index struct {
	words int // in a row
	bits  []uint64
}

const (
	buckets = 61

	actionRows    = 0
	workRows      = actionRows + 9 // the ninth action is any that the kernel does not send
	subsystemRows = workRows + 3
	anySubsystem  = subsystemRows + buckets
	initialRows   = anySubsystem + 1
	anyInitial    = initialRows + buckets
	rowCount      = anyInitial + 1
)

func subsystemBucket(name string) int {
	hash := uint(len(name))
	for i := range len(name) {
		hash = hash*31 + uint(name[i])
	}
	return int(hash % buckets)
}

func newIndex(rules []Rule) index {
	x := index{words: (len(rules) + 63) / 64}
	x.bits = make([]uint64, rowCount*x.words)
	for i := range rules {
		x.add(i, &rules[i])
	}
	return x
}

func (x *index) add(at int, rule *Rule) {
	mark := func(row int) { x.bits[row*x.words+at/64] |= 1 << (at % 64) }
	actions, namesSubsystem, namesInitial := uint(1<<9-1), false, false
	for i := range rule.Terms {
		switch t := &rule.Terms[i]; {
		case t.Key == Action:
			for bit, action := range Actions() {
				if t.Matches(action) != (t.Op == Equal) {
					actions &^= 1 << bit
				}
			}
		case t.Op != Equal || t.flags&foldsCase != 0:
		case t.Key == Subsystem && t.flags&isGlob == 0:
			namesSubsystem = true
			for name := range strings.SplitSeq(t.Value, "|") {
				mark(subsystemRows + subsystemBucket(name))
			}
		case t.Key == Kernel:
			namesInitial = true
			for pattern := range strings.SplitSeq(t.Value, "|") {
				if pattern == "" || strings.IndexByte(`*?[\`, pattern[0]) >= 0 {
					mark(anyInitial)
				} else {
					mark(initialRows + int(pattern[0]%buckets))
				}
			}
		}
	}
	if !namesSubsystem {
		mark(anySubsystem)
	}
	if !namesInitial {
		mark(anyInitial)
	}
	for ; actions != 0; actions &= actions - 1 {
		mark(actionRows + bits.TrailingZeros(actions))
	}
	for work, flags := range workKinds {
		if rule.flags&flags != 0 {
			mark(workRows + work)
		}
	}
}

// workKinds are what rules can do for any device, for an interface, and for a device with a node.
var workKinds = [3]ruleFlags{alwaysActs, alwaysActs | setsName, alwaysActs | setsName | needsNode}

// appendCandidates appends the row of the rules that could fire.
func (x *index) appendCandidates(out []uint64, action, subsystem, name string, work int) []uint64 {
	actions, actionAt := Actions(), 0
	for actionAt < len(actions) && actions[actionAt] != action {
		actionAt++
	}
	subsystemAt, initialAt := subsystemRows+subsystemBucket(subsystem), initialRows+int(name[0]%buckets)
	for i := range x.words {
		word := func(row int) uint64 { return x.bits[row*x.words+i] }
		out = append(out, word(actionRows+actionAt)&word(workRows+work)&
			(word(subsystemAt)|word(anySubsystem))&(word(initialAt)|word(anyInitial)))
	}
	return out
}

// nextBit returns the first set bit of row from the one numbered from on, or -1.
func nextBit(row []uint64, from uint) int {
	for ; from/64 < uint(len(row)); from = from&^63 + 64 {
		if rest := row[from/64] >> (from % 64); rest != 0 {
			return int(from) + bits.TrailingZeros64(rest)
		}
	}
	return -1
}

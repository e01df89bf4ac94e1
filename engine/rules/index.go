package rules

import (
	"math/bits"
	"strings"
	"sync"
)

// eventKind is what many events have in common, and what most rules and jumps test first.
type eventKind struct {
	action, subsystem string
	work              ruleFlags // a rule with none of these can do nothing for the device
}

// index remembers which rules could fire for each kind of event, so that the others cost nothing. It only saves time.
type index struct {
	mu        sync.Mutex
	byKind    map[eventKind]row
	byInitial [32]row // of the device's name; see initialBit
}

// row has a bit for each rule.
type row []uint64

func (r row) add(at int) { r[uint(at)/64] |= 1 << (uint(at) % 64) }

// next returns the first rule of r from the one numbered from on, or -1.
func (r row) next(from uint) int {
	for ; from/64 < uint(len(r)); from = from&^63 + 64 {
		if rest := r[from/64] >> (from % 64); rest != 0 {
			return int(from) + bits.TrailingZeros64(rest)
		}
	}
	return -1
}

// appendCandidates appends the row of the rules that an event needs. It works out each part when that is first needed.
func (x *index) appendCandidates(out row, rules []Rule, kind eventKind, name string) row {
	const mostKinds = 1024 // A machine has about a hundred.
	x.mu.Lock()
	defer x.mu.Unlock()
	ofKind, known := x.byKind[kind]
	if !known {
		if x.byKind == nil || len(x.byKind) == mostKinds {
			x.byKind = make(map[eventKind]row)
		}
		ofKind = findCandidates(rules, kind)
		x.byKind[eventKind{strings.Clone(kind.action), strings.Clone(kind.subsystem), kind.work}] = ofKind
	}
	ofInitial := &x.byInitial[name[0]%32]
	if *ofInitial == nil {
		*ofInitial = make(row, len(ofKind))
		for i := range rules {
			if rules[i].initials&initialBit(name[0]) != 0 {
				ofInitial.add(i)
			}
		}
	}
	for i, word := range ofKind {
		out = append(out, word&(*ofInitial)[i])
	}
	return out
}

// findCandidates leaves out the rules that ACTION or SUBSYSTEM rules out, and those that are sure to be jumped over.
func findCandidates(rules []Rule, kind eventKind) row {
	words := (len(rules) + 63) / 64
	candidates, jumpedTo := make(row, words), make(row, words)
	for i := 0; i < len(rules); i++ {
		rule := &rules[i]
		possible, certain := kind.decide(rule)
		if !possible {
			continue
		}
		if rule.Jump == 0 || !certain {
			if candidates.add(i); rule.Jump != 0 {
				jumpedTo.add(int(rule.Jump))
			}
			continue
		}
		// A sure jump needs no running either, unless another jump can land among the rules that it passes.
		jumpedTo.add(int(rule.Jump))
		landing := jumpedTo.next(uint(i + 1))
		if landing != int(rule.Jump) {
			candidates.add(i)
		}
		i = landing - 1
	}
	return candidates
}

// decide reports whether a rule can fire for events of this kind, and whether it has no other term at all.
func (k *eventKind) decide(rule *Rule) (possible, certain bool) {
	if rule.flags&k.work == 0 {
		return false, false
	}
	certain = true
	for i := range rule.Terms {
		switch t := &rule.Terms[i]; {
		case t.Key > Subsystem:
			return true, false
		case t.Key == Action && t.Matches(k.action) != (t.Op == Equal), t.Key == Subsystem && t.Matches(k.subsystem) != (t.Op == Equal):
			return false, false
		case t.Key != Action && t.Key != Subsystem:
			certain = false
		}
	}
	return true, certain
}

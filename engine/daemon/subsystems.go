package daemon

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
)

// subsystemEvents returns an add event for each module, bus and driver that a rule asks for.
// There are as many of them as devices, and few systems have a use for any.
func (d *Daemon) subsystemEvents(seqnum string) (events []string) {
	for _, subsystem := range [...]string{"module", "subsystem", "drivers"} {
		var askers []*rules.Rule
		for all, i := d.Engine.Rules().Rules, 0; i < len(all); i++ {
			if mentions(&all[i], subsystem) {
				askers = append(askers, &all[i])
			}
		}
		for _, devPath := range d.Engine.Tree.ScanSubsystems(func(kind string) bool { return kind == subsystem && askers != nil }) {
			if slices.ContainsFunc(askers, func(rule *rules.Rule) bool { return acceptsName(rule, rawfs.Base(devPath)) }) {
				events = append(events, "ACTION=add\x00DEVPATH="+devPath+"\x00SUBSYSTEM="+subsystem+"\x00"+seqnum)
			}
		}
	}
	return events
}

// mentions takes either operator, since != with a GOTO also picks a subsystem.
func mentions(rule *rules.Rule, subsystem string) bool {
	for i := range rule.Terms {
		t := &rule.Terms[i]
		if t.Key == rules.Subsystem && t.Matches(subsystem) ||
			t.Key == rules.DevPath && (strings.Contains(t.Value, "/bus/") || strings.Contains(t.Value, "/module/")) {
			return true
		}
	}
	return false
}

func acceptsName(rule *rules.Rule, name string) bool {
	for i := range rule.Terms {
		if t := &rule.Terms[i]; t.Key == rules.Kernel && t.Op == rules.Equal && rule.Goto == "" && !t.Matches(name) {
			return false
		}
	}
	return true
}

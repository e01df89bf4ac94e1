package rules

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

var optionNames = [...]string{
	"watch", "nowatch", "db_persist", "dump", "dump-json", "keep_processes",
	"link_priority", "static_node", "string_escape", "log_level", "event_timeout",
}

func isOption(name string) bool { return slices.Contains(optionNames[:], name) }

// compileOptions replaces the OPTIONS term with one term for each option in its value.
func (c *compiler) compileOptions(w *written) *problem {
	template := c.terms[len(c.terms)-1]
	c.terms = c.terms[:len(c.terms)-1]
	for option := range strings.SplitSeq(template.Value, ",") {
		t := template
		var hasValue bool
		t.Attr, t.Value, hasValue = strings.Cut(text.Trim(option), "=")
		if oldOption(t.Attr) != "" {
			if !c.acceptOldOption(t.Attr, w.valueAt) {
				continue
			}
		} else if !isOption(t.Attr) {
			c.warn(w.valueAt, "unknown option "+strconv.Quote(t.Attr)+" is ignored", suggest(t.Attr, optionNames[:]))
			continue
		} else if wanted := t.parseOptionValue(); wanted != "" {
			p := &problem{w.valueAt, "option " + t.Attr + " cannot be " + strconv.Quote(t.Value), "give it " + wanted}
			if hasValue && (t.Attr == "link_priority" || t.Attr == "log_level") {
				return p
			}
			c.report(conffile.Warning, *p)
			continue
		}
		if t.Attr == "keep_processes" {
			c.rule.flags |= keepsProcesses
		}
		c.terms = append(c.terms, t)
	}
	return nil
}

// parseOptionValue returns what the option takes if its value is not that.
func (t *Term) parseOptionValue() (wanted string) {
	ok := false
	switch t.Attr {
	case "link_priority":
		priority, err := strconv.ParseInt(t.Value, 0, 32)
		t.number, ok, wanted = int32(priority), err == nil, "a whole number"
	case "event_timeout":
		seconds, err := strconv.ParseUint(t.Value, 10, 31)
		t.number, ok, wanted = int32(seconds), err == nil && seconds > 0, "a number of seconds"
	case "log_level":
		level, known := logger.ParseLevel(t.Value) // -1 if unknown, which is what resets it.
		t.number, ok, wanted = int32(level), known || t.Value == "reset", "a syslog level such as debug, or reset"
	case "string_escape":
		ok, wanted = t.Value == "none" || t.Value == "replace", "none or replace"
	case "static_node":
		clean, inside := text.CleanRelative(t.Value)
		if ok, wanted = inside, "the name of a node in the device directory"; ok {
			t.Value = clean
		}
	default:
		ok, wanted = t.Value == "", "no value"
	}
	if ok {
		return ""
	}
	return wanted
}

// StaticNode is a node that gets its permissions and tags at start-up, before its driver is loaded.
type StaticNode struct {
	Name string
	Permissions
	Tags []string
}

// StaticNodes returns what the rules with a static_node option ask for. Their tests do not count.
func (s *Set) StaticNodes() []StaticNode {
	var nodes []StaticNode
	for r := range s.Rules {
		terms := s.Rules[r].Terms
		for i := range terms {
			if terms[i].Key == Option && terms[i].Attr == "static_node" {
				nodes = append(nodes, s.staticNode(terms[i].Value, terms))
			}
		}
	}
	return nodes
}

func (s *Set) staticNode(name string, terms []Term) StaticNode {
	node := StaticNode{Name: name, Permissions: noPermissions()}
	for _, t := range terms {
		switch {
		case t.flags&valueExpands != 0:
		case t.Key == Tag && t.Op != Remove:
			node.Tags = append(node.Tags, t.Value)
		case t.Key == Owner || t.Key == Group || t.Key == Mode:
			number, _ := s.permission(t.Key, t.Value)
			node.set(t.Key, number)
		}
	}
	return node
}

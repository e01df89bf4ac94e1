package udevadm

// ruleVerbs returns the verbs that load rules.
func ruleVerbs() []verb { return nil }

package rules_test

import (
	"math/rand/v2"
	"strings"
)

func pick(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

func randomRules(random *rand.Rand, count int, terms func(*rand.Rand) []string) []string {
	lines := make([]string, count)
	for i := range lines {
		list := terms(random)
		random.Shuffle(len(list), func(a, b int) { list[a], list[b] = list[b], list[a] })
		lines[i] = strings.Join(list, pick(random, ", ", ", ", ",", " ", " , \\\n\t"))
	}
	return lines
}

// sharedTerms makes a rule from the part of the language that has no known difference from systemd's.
func sharedTerms(random *rand.Rand) (terms []string) {
	for range random.IntN(3) {
		terms = append(terms, randomTest(random))
	}
	for range 1 + random.IntN(3) {
		terms = append(terms, randomAssignment(random))
	}
	return terms
}

func randomPattern(random *rand.Rand, words ...string) string {
	alternatives := make([]string, 1+random.IntN(5)/3)
	for i := range alternatives {
		word := pick(random, words...)
		cut := random.IntN(len(word))
		alternatives[i] = pick(random, word, word, word, word[:cut]+"*", "*"+word[cut:], word[:cut]+"?"+word[cut+1:],
			word[:cut]+"[!a-c]*", word[:cut]+"[0-9a-z]*", "?*", "*", "")
	}
	return strings.Join(alternatives, "|")
}

func randomTest(random *rand.Rand) string {
	tests := [][]string{
		{"ACTION", "add", "change", "remove"}, {"KERNEL", "sdb3", "1-2", "tty"}, {"SUBSYSTEM", "block", "usb", "net"},
		{"DEVPATH", partition, stick}, {"DRIVER", "usb", "sd"}, {"NAME", "sdb3"},
		{"KERNELS", "sdb", "1-2", "usb1", "2:0:0:0"}, {"SUBSYSTEMS", "usb", "scsi", "pci"}, {"DRIVERS", "sd", "usb", "xhci_hcd"},
		{"ATTR{size}", "100", "4096"}, {"ATTR{padded}", " a b"}, {"ATTR{empty}", "x"}, {"ATTR{absent}", "x"},
		{"ATTRS{vendor}", "IBM", "0x8086"}, {"ATTRS{serial}", "S123", "hub"}, {"ATTRS{size}", "100", "4096"},
		{"ENV{A}", "x", "x y"}, {"ENV{B}", "y", "sdb3"}, {"ENV{DEVTYPE}", "partition", "disk"}, {"RESULT", "one two three", "x"},
	}
	op := pick(random, "==", "==", "!=")
	if random.IntN(6) == 0 {
		key, value, _ := strings.Cut(pick(random, "SYMLINK x*", "SYMLINK d/*|xxz", "SYMLINK before", "TAG t1",
			"TAG t3|t1", "TAGS up*", "TAGS stale", "TEST size", "TEST absent", "TEST{0111} queue", "TEST{0111} size",
			"PROGRAM /bin/echo one two three", "PROGRAM /bin/false", "PROGRAM /bin/echo %k", "IMPORT{program} /bin/echo B=%n0",
			"IMPORT{db} KEPT", "IMPORT{db} A", "IMPORT{cmdline} mode", "IMPORT{cmdline} absent"), " ")
		return key + op + `"` + value + `"`
	}
	test := tests[random.IntN(len(tests))]
	return test[0] + op + `"` + randomPattern(random, test[1:]...) + `"`
}

func randomValue(random *rand.Rand) (value string) {
	for range 1 + random.IntN(3) {
		value += pick(random, "x", "y", " ", "d/y", "*", "é", "%k", "$number", "%b", "$driver", "%M:%m", "%P", "$name", "%c", "%c{2}",
			"%c{2+}", "$env{A}", "%E{B}", "$env{PARTNAME}", "$attr{size}", "%s{vendor}", "$attr{product}", "$attr{padded}", "%%", "$$")
	}
	return value
}

func randomAssignment(random *rand.Rand) string {
	switch random.IntN(12) {
	case 0:
		return "TAG" + pick(random, `+="t1"`, `+="t2"`, `+="t%n"`, `+="sticky"`, `-="t2"`, `-="sticky"`)
	case 1, 2:
		return "SYMLINK" + pick(random, "+=", "+=", "+=", "+=", "+=", "+=", "=", "=", ":=") + `"` + pick(random, "x", "d/d") + randomValue(random) + `z"`
	case 3:
		return "RUN" + pick(random, "+=", "+=", "+=", "+=", "+=", "+=", "=", "=", ":=") + `"/bin/` + pick(random, "a %k", "b %c{1}", "c %b", "d $attr{size}") + `"`
	case 4:
		return pick(random, `OWNER="daemon"`, `OWNER:="4"`, `GROUP="disk"`, `GROUP:="9"`, `MODE="0640"`, `MODE:="0444"`)
	case 5:
		return `OPTIONS+="` + pick(random, "string_escape=replace", "link_priority=5", "link_priority=-3", "nonsense") + `"`
	case 6:
		return pick(random, "GOTO", "LABEL", "LABEL") + pick(random, `="a"`, `="b"`)
	case 7:
		return pick(random, `ENV{A}=""`, `ENV{B}+=""`, `ENV{A}=""`, `ENV{DEVTYPE}="x"`, `KERNEL+="x"`, `COLOUR="red"`, `ENV{A}-="x"`, `MODE=="1"`)
	}
	return "ENV{" + pick(random, "A", "B", "C", "D", "E") + "}" + pick(random, "=", "=", "+=") + `"` + randomValue(random) + `"`
}

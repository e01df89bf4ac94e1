package getopt

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func sample() *Command {
	return &Command{Name: "tool", Usage: "FILE", About: "Do it.", Examples: "tool a\ntool b", Options: []Option{
		{Name: "all", Short: 'a', Help: "Everything"},
		{Name: "name", Short: 'n', Value: "TEXT", Help: "Call it"},
		{Name: "name-match-with-a-long-tail", Value: "TEXT", Help: "Pick"},
		{Name: "json", Value: "[MODE]", Help: "As JSON"},
		{Name: "old"},
	}}
}

func TestParse(t *testing.T) {
	for args, want := range map[string]string{
		"x --all -n 1 - y":       "{[{all } {name 1}] [x - y]}",
		"-anfoo --name=a=b":      "{[{all } {name foo} {name a=b}] []}",
		"--name --all --name= x": "{[{name --all} {name }] [x]}",
		"--js x --json=short -h": "{[{json } {json short} {help }] [x]}",
		"-- --all":               "{[] [--all]}",
		"--na":                   "option --na is ambiguous: --name, --name-match-with-a-long-tail",
		"--all=1":                "option --all takes no value",
		"-an":                    "option --name needs a value: TEXT",
		"--jsno":                 "unknown option --jsno; did you mean --json?",
		"-json":                  "unknown option -j; did you mean --json?",
		"-z":                     "unknown option -z; see tool --help",
	} {
		line, err := sample().Parse(strings.Fields(args))
		got := fmt.Sprint(line)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", args, got, want)
		}
	}
	command := sample()
	command.InOrder = true
	line, _ := command.Parse(strings.Fields("-n1 -n2 verb -a"))
	if line.Get("name") != "2" || !slices.Equal(line.All("name"), []string{"1", "2"}) || line.Has("all") || len(line.Operands) != 2 {
		t.Errorf("in order: got %v", line)
	}
}

func TestHelp(t *testing.T) {
	const want = `Usage: tool FILE

Do it.

Options:
  -a, --all                     Everything
  -n, --name=TEXT               Call it
      --name-match-with-a-long-tail=TEXT
                                Pick
      --json[=MODE]             As JSON
  -h, --help                    Show this help

Examples:
  tool a
  tool b
`
	if got := sample().Help(); got != want {
		t.Errorf("got:\n%s", got)
	}
}

// FuzzParse checks that a parsed line, written in its longest form, parses the same.
func FuzzParse(f *testing.F) {
	f.Add("-an x --js=1 y -- -z")
	f.Fuzz(func(t *testing.T, args string) {
		line, _ := sample().Parse(strings.Split(args, " "))
		var long []string
		for _, option := range line.Options {
			if long = append(long, "--"+option.Name); option.Value != "" || strings.HasPrefix(option.Name, "name") {
				long[len(long)-1] += "=" + option.Value
			}
		}
		again, err := sample().Parse(slices.Concat(long, []string{"--"}, line.Operands))
		if err != nil || !slices.Equal(again.Options, line.Options) || !slices.Equal(again.Operands, line.Operands) {
			t.Errorf("%v became %v, %v", line, again, err)
		}
	})
}

func TestALaterOptionTakesNoAbbreviation(t *testing.T) {
	command := sample()
	command.Options = append([]Option{{Name: "jobs", Yields: true}, {Name: "native", Yields: true}}, command.Options...)
	for abbreviation, want := range map[string]string{
		"--j": "json", "--jo": "jobs", "--nat": "native",
		"--na": "option --na is ambiguous: --native, --name, --name-match-with-a-long-tail",
	} {
		var got string
		if line, err := command.Parse([]string{abbreviation}); err != nil {
			got = err.Error()
		} else {
			got = line.Options[0].Name
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", abbreviation, got, want)
		}
	}
}

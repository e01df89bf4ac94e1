package cmdline

import (
	"slices"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	line := Parse("quiet a-b=1\ta_b=x=y \"c=two words\" d=\"e f\" empty= off=no odd=maybe\n")
	want := Line{
		{"quiet", "", false}, {"a-b", "1", true}, {"a_b", "x=y", true}, {"c", "two words", true}, {"d", "e f", true},
		{"empty", "", true}, {"off", "no", true}, {"odd", "maybe", true},
	}
	if !slices.Equal(line, want) {
		t.Errorf("got %v", line)
	}
	if option, _ := line.Lookup("a-b"); option.Value != "x=y" {
		t.Errorf("the last of two must count, got %v", option)
	}
	for _, c := range []struct {
		key            string
		fallback, want bool
	}{{"quiet", false, true}, {"off", true, false}, {"odd", true, true}, {"odd", false, false}, {"absent", true, true}, {"qui", false, false}} {
		if line.Bool(c.key, c.fallback) != c.want {
			t.Errorf("Bool(%s, %v) is not %v", c.key, c.fallback, c.want)
		}
	}
	if line := Read(t.TempDir()); len(line) != 0 {
		t.Errorf("with no procfs: %v", line)
	}
}

func TestSingleQuotesHideNoOption(t *testing.T) {
	line := Parse(`a='1' b='x y=z' label=Bob's c=3 open='tis d=4`)
	for key, want := range map[string]string{"a": "1", "b": "x y=z", "label": "Bob's", "c": "3", "open": "'tis", "d": "4"} {
		if option, _ := line.Lookup(key); option.Value != want {
			t.Errorf("%s is %q, want %q", key, option.Value, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`a b="c d" 'e`)
	f.Fuzz(func(t *testing.T, s string) {
		line := Parse(s)
		for _, option := range line {
			if _, found := line.Lookup(strings.ReplaceAll(option.Key, "-", "_")); !found || strings.Contains(option.Key, "=") {
				t.Errorf("the option %v", option)
			}
		}
	})
}

package text

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func TestConversions(t *testing.T) {
	clean := func(s string) string { return fmt.Sprint(CleanRelative(s)) }
	for i, c := range [][2]string{
		{Encode("a b/é\\\xff#"), `a\x20b\x2fé\x5c\xff#`},
		{Encode("\uffff"), `\xef\xbf\xbf`},
		{ReplaceUnsafe("a b/é\\x2f\\y\xff", ""), `a_b_é\x2f_y_`},
		{ReplaceUnsafe("a\tb/*", "/ "), "a b/_"},
		{JoinWords(" a \t b c\n"), "a_b_c"},
		{OneLine("a\nb\rc\x00d\te"), "a b c d\te"},
		{Unquote(`"a"`) + Unquote(`'b'`) + Unquote(`"c'`) + Unquote(`"`), `ab"c'"`},
		{Trim("\v a \r\n"), "a"},
		{clean("/a//./b/"), "a/btrue"}, {clean("a/..b"), "a/..btrue"}, {clean("a/../b"), "false"}, {clean("./"), "false"}, {clean(""), "false"},
		{fmt.Sprintf("%q", SplitQuoted(` a 'b c'd"'" '' e\ "f g`)), `["a" "b cd'" "" "e\\" "f g"]`},
		{Nearest("tigrger", []string{"test", "trigger"}), "trigger"},
		{Nearest("kernel", []string{"KERNELS", "KERNEL"}), "KERNEL"},
		{Nearest("banana", []string{"test", "trigger"}), ""},
		{fmt.Sprint(ParseBool("On")), "true true"}, {fmt.Sprint(ParseBool("0")), "false true"}, {fmt.Sprint(ParseBool("")), "false false"},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: got %q, want %q", i, c[0], c[1])
		}
	}
}

func TestParseDuration(t *testing.T) {
	for s, want := range map[string]time.Duration{
		"90": 90 * time.Second, "1.5s": 1500 * time.Millisecond, " 2min 30 s": 150 * time.Second, "1h1ms": time.Hour + time.Millisecond,
		".5": time.Second / 2, "0": 0, "infinity": Forever,
		"": -1, "s": -1, ".": -1, "-1": -1, "1.2.3": -1, "1,5": -1, "3 lightyears": -1, "99999999w": -1, "15000w 15000w": -1,
	} {
		if got, ok := ParseDuration(s); ok != (want >= 0) || ok && got != want {
			t.Errorf("ParseDuration(%q) = %v, %v", s, got, ok)
		}
	}
}

// Joining the parts one by one would copy some 60 GB.
func TestAWordOfManyParts(t *testing.T) {
	if words := SplitQuoted(strings.Repeat("'a'", 350000)); len(words) != 1 || len(words[0]) != 350000 {
		t.Errorf("got %d words", len(words))
	}
}

func FuzzText(f *testing.F) {
	f.Add("a b/../é\n\xff\\x41'\"")
	f.Add("15250w 1.999999d")
	escape := regexp.MustCompile(`\\x..`)
	f.Fuzz(func(t *testing.T, s string) {
		encoded := Encode(s)
		decoded := escape.ReplaceAllStringFunc(encoded, func(e string) string {
			b, _ := strconv.ParseUint(e[2:], 16, 8)
			return string([]byte{byte(b)})
		})
		if decoded != s || strings.ContainsAny(encoded, "/ \n\x00") || !utf8.ValidString(encoded) {
			t.Errorf("Encode gives %q", encoded)
		}
		if safe := ReplaceUnsafe(s, ""); len(safe) != len(s) || strings.ContainsAny(safe, "/ \n\x00'\"") || !utf8.ValidString(safe) {
			t.Errorf("ReplaceUnsafe gives %q", safe)
		}
		if path, ok := CleanRelative(s); ok && (!filepath.IsLocal(path) || filepath.Clean(path) != path) {
			t.Errorf("CleanRelative gives %q", path)
		}
		var back string
		if err := json.Unmarshal(AppendJSON(nil, s), &back); err != nil || back != string([]rune(s)) {
			t.Errorf("AppendJSON reads back as %q, %v", back, err)
		}
		if words := SplitQuoted("'" + strings.ReplaceAll(s, "'", `'"'"'`) + "' x"); !slices.Equal(words, []string{s, "x"}) {
			t.Errorf("SplitQuoted gives %q", words)
		}
		if span, _ := ParseDuration(s); span < 0 {
			t.Errorf("ParseDuration gives %v", span)
		}
	})
}

package glob

import (
	"math/rand/v2"
	"path"
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{"", "", "a"}, {"*", ".a/b", "\x00"}, {"?", "/", ""}, {"??", "é", "a"}, {"a*b*c", "abxbc", "acb"}, {"a**", "a", "b"},
		{"[a-c]", "b", "B"}, {"[!a-c]", "d", "a"}, {"[^a]", "b", "a"}, {"[]a]", "]", "b"}, {"[!]]", "a", "]"}, {"[a-]", "-", "b"},
		{`[\]]`, "]", `\`}, {"[a", "[a", "a"}, {`\*`, "*", "a"}, {`[[:digit:]x]`, "7", "a"}, {"[![:alpha:]]", "1", "Z"},
		{"[[:upper:]][[:lower:]][[:xdigit:]][[:space:]][[:punct:]]", "AzF\t!", "AzG\t!"},
		{"[[:alnum:]][[:blank:]][[:cntrl:]][[:graph:]][[:print:]]", "1 \x01~ ", "1 \x01  "},
	} {
		if !Match(c.pattern, c.yes) || Match(c.pattern, c.no) && c.pattern != "*" {
			t.Errorf("%q must match %q and not %q", c.pattern, c.yes, c.no)
		}
	}
	if !MatchFold("S[a-c]*x", "sBX") || MatchFold("[!a]", "A") || MatchFold("@", "`") {
		t.Error("MatchFold must fold letters, also in sets, and nothing else")
	}
	if !IsPattern("a[") || IsPattern(`a\|b`) {
		t.Error("IsPattern")
	}
}

// agreesWithPath compares with path.Match, where the two languages are the same.
func agreesWithPath(t *testing.T, pattern, s string) {
	got := Match(pattern, s)
	if strings.ContainsAny(pattern+s, "/!:") || strings.ContainsFunc(pattern+s, func(r rune) bool { return r > 127 }) {
		return
	}
	if _, err := path.Match(pattern, ""); err != nil {
		return
	}
	if want, err := path.Match(pattern, s); err == nil && got != want {
		t.Fatalf("Match(%q, %q) = %v", pattern, s, got)
	}
}

func TestRandomPatterns(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	join := func(parts ...string) (s string) {
		for range random.IntN(7) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	for range 50000 {
		agreesWithPath(t, join("a", "b", "*", "*", "?", "[ab]", "[^a]", "[a-c]", `\*`), join("a", "a", "b", "c", "*"))
	}
}

// A matcher that backtracks into every star would never finish this.
func TestManyStars(t *testing.T) {
	if Match(strings.Repeat("*a", 200)+"b", strings.Repeat("a", 2000)) {
		t.Error("it matched")
	}
}

func FuzzMatch(f *testing.F) {
	f.Add(`a*[^b-d]?\*`, "axyz*")
	f.Fuzz(agreesWithPath)
}

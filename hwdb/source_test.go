package hwdb

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode/utf16"
)

func TestBadLinesAreReportedAndTheRestCompiles(t *testing.T) {
	for _, c := range []struct{ content, finding, answer string }{
		{"a\nA=1\n", "2:1: error: this property has no leading space", ""},
		{"a\nA=1\n B=2\n", "2:1: error: this property has no leading space", "B=2"},
		{"a\n A=1\nB=2\n C=3\n", "3:1: error: this property has no leading space", "A=1 C=3"},
		{"A=1\n", "1:1: error: this property has no match line and no leading space", ""},
		{"a\n\tA=1\n", "2:1: warning: this property is indented with a tab", "A=1"},
		{"a\n \tA=1\n", "2:1: warning: this property is indented with a tab", "A=1"},
		{"a\nb\n", "1:1: error: this record has no property", ""},
		{" A=1\n", "1:1: error: this property has no match line", ""},
		{"a\n A=1\n\n B=2\n", "4:1: error: this property has no match line", "A=1"},
		{"a\n A=1\n # note\n B=2\n", "4:1: error: this property is ignored, because the indented comment", "A=1"},
		{"b\n B=1\na\n A=1\n", "3:1: warning: this match follows a property directly", "A=1"},
		{"a\n A\n B=2\n", "2:1: error: this indented line has no \"=\"", "B=2"},
		{"a\n A=\xe9\n", "2:1: note: this line is not UTF-8", "A=\xe9"},
		{"a\n =1\n", "2:1: error: this property has no name", ""},
		{strings.Repeat("*", maxPattern+1) + "\n A=1\n", "1:1: error: this match is longer", ""},
		{"a\n A=" + strings.Repeat("x", maxString) + "\n B=2\n", "2:1: error: this property is longer", "B=2"},
	} {
		var s Source
		findings := s.Add("f", c.content+"\nnext\n NEXT=1\n")
		if len(findings) != 1 || !strings.HasPrefix(findings[0].String(), "f:"+c.finding) || findings[0].Remedy == "" {
			t.Errorf("%.40q: got %q, want %q and a remedy", c.content, findings, c.finding)
		}
		db := must(New(compiled(&s)))
		if got, next := answer(db, "a"), answer(db, "next"); got != c.answer || next != "NEXT=1" {
			t.Errorf("%.40q: got %q and %q, want %q and the next record", c.content, got, next, c.answer)
		}
	}
}

func TestSyntax(t *testing.T) {
	long := strings.Repeat("v", maxString-3)
	db := build(t, "# top\na  # why\n# inside\n   A=x = y \t# note\n#\n B= 2\n A2=\n # end\nk=v\n C=1\n C=2\n\nlong\n L="+long)
	for key, want := range map[string]string{"a": "A2= A=x = y B= 2", "k=v": "C=2", "long": "L=" + long} {
		if got := answer(db, key); got != want {
			t.Errorf("%q gives %.40q, want %.40q", key, got, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "# Größe\na*\n A=é\n\nb\n B=2\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, content := range map[string]string{
		"CRLF":            strings.ReplaceAll(clean, "\n", "\r\n"),
		"BOM":             "\ufeff" + clean,
		"UTF-16":          string(wide),
		"Latin-1 comment": strings.Replace(clean, "öß", "\xf6\xdf", 1),
		"trailing blanks": strings.ReplaceAll(clean, "\n", " \t\n"),
		"no last newline": strings.TrimSpace(clean),
	} {
		if !bytes.Equal(build(t, content).data, build(t, clean).data) {
			t.Errorf("%s compiles to other bytes", name)
		}
	}
}

func TestLimits(t *testing.T) {
	if findings := new(Source).Add("f", strings.Repeat(" A=1\n", 5000)); len(findings) != maxFindings+1 {
		t.Errorf("%d findings", len(findings))
	}
	var s Source
	findings := s.Add("f", strings.Repeat("a\n", 3000)+strings.Repeat(" A=1\n", 3000))
	if _, err := s.WriteTo(io.Discard); err == nil || len(findings) != 1 || !strings.Contains(findings[0].Cause, fmt.Sprint(maxValues)) {
		t.Errorf("nine million pairs give %v and %v", findings, err)
	}
	if findings := Check(t.TempDir() + "/missing.hwdb"); len(findings) != 1 {
		t.Errorf("a missing file gives %v", findings)
	}
}

func TestKeepProperties(t *testing.T) {
	var s Source
	s.Add("f", first)
	s.KeepProperties(func(name string) bool { return name == "B" })
	if got := dumped(must(New(compiled(&s)))); got != "# f\na:*\n B=1\n\na:b\n B=2\n" {
		t.Errorf("got %q", got)
	}
}

func FuzzSource(f *testing.F) {
	f.Add(first, "a:b")
	f.Add("a\nA=1\n\tB=2\n # c\n C=3\nb[*\n D\n", "a")
	f.Fuzz(func(t *testing.T, content, key string) {
		var s Source
		for _, finding := range s.Add("f", content) {
			if finding.File != "f" || finding.Cause == "" {
				t.Fatalf("%+v", finding)
			}
		}
		data := compiled(&s)
		if err := useAll(data, key); err != nil {
			t.Fatal(err)
		}
		db := must(New(data))
		for _, p := range s.patterns {
			if !strings.ContainsAny(p.text, `[\`) && len(lines(db, p.text)) == 0 {
				t.Fatalf("%q does not find its own record", p.text)
			}
		}
	})
}

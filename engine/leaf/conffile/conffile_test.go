package conffile

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// encodings returns text in each Unicode encoding, with a byte-order mark.
func encodings(text string) []string {
	runes := []rune("\ufeff" + text)
	all := []string{string(runes)}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		short, _ := binary.Append(nil, order, utf16.Encode(runes))
		long, _ := binary.Append(nil, order, runes)
		all = append(all, string(short), string(long))
	}
	return all
}

func TestDecode(t *testing.T) {
	for content, want := range map[string]string{
		"": "", "a\r\nb\r\n": "a\nb\n", "a\rb\r\r": "a\nb\n\n", "a\r\r\nb": "a\nb", "a\n\x1a": "a\n", "a\n\x00\x00\x00": "a\n",
		"# \xe9\n": "# \xe9\n", "\ufeff\ufeffa": "a", "a\x00b\x00": "ab", "\x00a\x00b": "ab", "\xff\xfe\x00\xd8a\x00": "\ufffda",
		"a\n\ufeffb\n": "a\nb\n",
		"ab\ncd\x00e":  "line 2 has a NUL byte, so this is not a text file; save it as UTF-8",
		"\xff\xfea":    "the file is UTF-16 but ends inside a character; save it as UTF-8",
	} {
		got, err := Decode(content)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("Decode(%q) = %q, want %q", content, got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("é\n😀 x\n")
	f.Fuzz(func(t *testing.T, content string) {
		if got, _ := Decode(content); strings.ContainsAny(got, "\r\x00") {
			t.Errorf("got %q", got)
		}
		if !utf8.ValidString(content) || strings.ContainsAny(content, "\r\x00\x1a\ufeff") {
			return
		}
		for _, encoded := range encodings(strings.ReplaceAll(content, "\n", "\r\n")) {
			if got, err := Decode(encoded); got != content {
				t.Errorf("Decode(%q) = %q, %v", encoded, got, err)
			}
		}
	})
}

func TestRead(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(dir+"/page", []byte(strings.Repeat("x", 8192)), 0o644))
	must(t, os.WriteFile(dir+"/huge", nil, 0o644))
	must(t, os.Truncate(dir+"/huge", MaxFileSize+1))
	must(t, unix.Mkfifo(dir+"/fifo", 0o644))
	for name, want := range map[string]string{
		"page": strings.Repeat("x", 8192), "fifo": "", "absent": "no such file or directory", ".": "is a directory",
		"huge": "the file is larger than the limit of 64 MiB",
	} {
		got, err := Read(dir + "/" + name)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %.80q", name, got)
		}
	}
}

func TestList(t *testing.T) {
	top := t.TempDir()
	for _, name := range strings.Fields("high/b.x low/b.x low/a.x low/masked.x high/.hidden.x high/c.y high/dir.x/inner.x low/dir.x plain") {
		must(t, os.MkdirAll(filepath.Dir(top+"/"+name), 0o755))
		must(t, os.WriteFile(top+"/"+name, nil, 0o644))
	}
	must(t, os.Symlink("/dev/null", top+"/high/masked.x"))
	must(t, os.Symlink("../../dev/null", top+"/low/own-masked.x"))
	must(t, os.Symlink("loop", top+"/loop"))
	own := func(name string) File { return File{Name: name, Path: "own/" + name, Builtin: "text"} }
	files, findings := List([]string{top + "/high", top + "/absent", top + "/plain", top + "/loop", top + "/low"}, ".x",
		own("a.x"), own("ab.x"), own("own-masked.x"))
	var got []string
	for _, file := range files {
		got = append(got, strings.TrimPrefix(file.Path, top+"/"))
	}
	if want := []string{"low/a.x", "own/ab.x", "high/b.x", "low/dir.x"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if len(findings) != 1 || findings[0].File != top+"/loop" {
		t.Errorf("got the findings %v", findings)
	}
}

func TestStamp(t *testing.T) {
	path := t.TempDir() + "/file"
	for i, change := range []func() error{
		func() error { return os.WriteFile(path, nil, 0o644) },
		func() error { return os.WriteFile(path, []byte("longer"), 0o644) },
		func() error { return os.Remove(path) },
	} {
		var stamp Stamp
		stamp.AddFiles([]File{{Path: path}})
		before := stamp.Changed()
		if must(t, change()); before || !stamp.Changed() {
			t.Errorf("change %d: changed before %v, and after %v", i, before, stamp.Changed())
		}
	}
}

func TestLog(t *testing.T) {
	var out strings.Builder
	Log(logger.New(&out, logger.Info), []Finding{
		{File: "f", Cause: "a"}, {File: "f", Line: 2, Severity: Warning, Cause: "b", Remedy: "c"}, {File: "f", Severity: Note, Cause: "d"},
	})
	if want := "f: error: a\nf:2:1: warning: b; c\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

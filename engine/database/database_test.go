package database

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func rewritten(content string) string {
	var r Record
	r.Parse(content)
	return string(r.Append(nil))
}

// Every later release has to read this record whole: it has each kind of line that has been released.
const released = "S:disk/by-label/my\\x20root\nS:root\nL:-100\nI:123456789012\nE:ID_FS_LABEL=my root=1\nG:old\nG:systemd\nQ:systemd\nN:discs/first\nA:15\nR:1\nV:1\n"

func TestTheReleasedFormat(t *testing.T) {
	var r Record
	r.Parse(released)
	if !slices.Equal(r.Links.Keys(), []string{`disk/by-label/my\x20root`, "root"}) || r.LinkPriority != -100 || r.Initialized != 123456789012 ||
		r.Properties.Get("ID_FS_LABEL") != "my root=1" || r.Tags.Len() != 2 || !slices.Equal(r.CurrentTags.Keys(), []string{"systemd"}) ||
		r.Node != "discs/first" || r.Partitions != 15 || !r.IgnoreRemove {
		t.Errorf("read as %+v", &r)
	}
	if got := rewritten(released); got != released {
		t.Errorf("written as %q", got)
	}
}

func TestOddRecords(t *testing.T) {
	for content, want := range map[string]string{
		"G:seat\n":                             "G:seat\nQ:seat\nV:1\n", // From before there were current tags.
		"W:3\nZ:later\nE:A=1":                  "E:A=1\nV:1\n",
		"S:../etc/passwd\nN:/../x\nG:a/b\nV:1": "",
		"E:EMPTY=\nE:=1\nE:.PRIVATE=1\nI:5\n":  "",
	} {
		if got := rewritten(content); got != want {
			t.Errorf("%q is read as %q, want %q", content, got, want)
		}
	}
}

func TestANewlineAddsNoLine(t *testing.T) {
	var r Record
	r.Properties.Set("LABEL", "x\nS:planted\nE:ADMIN=1")
	if content := string(r.Append(nil)); strings.Count(content, "\n") != 2 {
		t.Errorf("record: %q", content)
	}
}

func TestCleanupKeepsOnlyPersistentDevices(t *testing.T) {
	s := Store{Dir: t.TempDir()}
	for _, id := range []string{"b8:0", "b254:0"} {
		must(t, s.Save(id, []byte(released), id == "b254:0"))
		must(t, s.Tag(id, "systemd"))
		claims, err := s.LockClaims("disk/root")
		must(t, err)
		_, _, err = claims.Put(Claim{ID: id, Priority: -1, Node: "/dev/" + id})
		must(t, err)
		claims.Unlock()
	}
	must(t, os.MkdirAll(s.Dir+"/static_node-tags/uaccess", 0o755))
	must(t, os.Symlink("/dev/snd/seq", s.Dir+`/static_node-tags/uaccess/snd\x2fseq`))
	must(t, s.Cleanup())
	var r Record
	if content, err := s.Load("b254:0", &r); content != released || !r.Persistent || err != nil || s.Has("b8:0") {
		t.Errorf("records: %v, %v", s.IDs(), err)
	}
	if claims := s.Claims("disk/root"); !slices.Equal(claims, []Claim{{"b254:0", -1, "/dev/b254:0"}}) {
		t.Errorf("claims: %v", claims)
	}
	if _, err := os.Stat(s.Dir + "/static_node-tags"); err == nil || !slices.Equal(visibleNames(s.Dir+"/tags/systemd"), []string{"b254:0"}) {
		t.Error("tags are left over")
	}
}

func TestSavingNothingEmptiesARecord(t *testing.T) {
	s := Store{Dir: t.TempDir()}
	must(t, s.Save("c1:3", []byte(released), true))
	must(t, s.Save("c1:3", nil, false))
	var r Record
	if content, err := s.Load("c1:3", &r); content != "" || r.Persistent || err != nil {
		t.Errorf("%q, %v", content, err)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(released)
	f.Add("S: \nS:\x00")
	f.Add("G:a\nS:a//b/./c\nL:99999999999\nE:A=\r")
	f.Fuzz(func(t *testing.T, content string) {
		once := rewritten(content)
		if twice := rewritten(once); twice != once {
			t.Errorf("%q is written as %q, and then as %q", content, once, twice)
		}
		var r Record
		r.Parse(content)
		for _, name := range append(r.Links.Keys(), r.Node) {
			if strings.HasPrefix(name, "/") || strings.Contains("/"+name+"/", "/../") {
				t.Errorf("%q leaves the device directory", name)
			}
		}
	})
}

func FuzzFileName(f *testing.F) {
	f.Add(`a/b`, `a\x2fb`)
	f.Add(strings.Repeat("/", 100)+"a", strings.Repeat("/", 100)+"b")
	f.Fuzz(func(t *testing.T, a, b string) {
		if name := FileName(a); len(name) > 255 || strings.Contains(name, "/") || a != b && name == FileName(b) {
			t.Errorf("%q and %q give %q and %q", a, b, name, FileName(b))
		}
	})
}

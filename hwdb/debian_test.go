package hwdb

import (
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const binPath = "/etc/udev/hwdb.bin"

func debianSources(t testing.TB) []string {
	paths := must(filepath.Glob(lab.Package(t, "udev") + "/lib/udev/hwdb.d/*.hwdb"))
	if len(paths) < 20 {
		t.Fatalf("only %d source files", len(paths))
	}
	return paths
}

func parseAll(t testing.TB, paths []string) *Source {
	var s Source
	for _, path := range paths {
		if findings := s.AddFile(path, filepath.Base(path)); findings != nil {
			t.Fatal(findings)
		}
	}
	return &s
}

func put(path string, content []byte) {
	must(0, os.MkdirAll(filepath.Dir(path), 0o755))
	must(0, os.WriteFile(path, content, 0o644))
}

// keyFor returns a key that a pattern matches.
func keyFor(pattern, star string) string {
	key := ""
	for i := 0; i < len(pattern); i++ {
		switch _, width := parseSet(pattern[i:]); {
		case pattern[i] == '*':
			key += star
		case pattern[i] == '[' && width > 0:
			key += pattern[i+1 : i+2]
			i += width - 1
		default:
			key += pattern[i : i+1]
		}
	}
	return key
}

func systemdAnswer(t *testing.T, tool, root, key string) []string {
	return strings.FieldsFunc(lab.Run(t, tool, "--root", root, "query", "--", key), func(c rune) bool { return c == '\n' })
}

func TestBothReadersAgreeOnBothCompilersOutput(t *testing.T) {
	tool, source := lab.PackagedTool(t, "systemd-hwdb", "udev"), parseAll(t, debianSources(t))
	ourRoot, theirRoot := t.TempDir(), t.TempDir()
	put(ourRoot+binPath, compiled(source))
	put(theirRoot+binPath, must(os.ReadFile(lab.DebianHwdb(t))))
	ours, theirs := must(Open(ourRoot+binPath)), must(Open(theirRoot+binPath))
	redone := build(t, dumped(theirs))

	keysByFile := make([][]string, len(source.files))
	for i, p := range source.patterns {
		file := source.settings[p.first].file - 1
		keysByFile[file] = append(keysByFile[file], keyFor(p.text, [...]string{"", "0", "x:y"}[i%3]))
	}
	for file, keys := range keysByFile {
		for i, key := range keys {
			asked := i%(len(keys)/8+1) == 0 // Each costs two processes.
			if !asked && len(keys) > 2000 && i%7 != 0 {
				continue
			}
			want := lines(theirs, key)
			if got := lines(ours, key); len(want) == 0 || !slices.Equal(got, want) {
				t.Fatalf("%s: %q gives %q from our file and %q from theirs", source.files[file], key, got, want)
			}
			if got := lines(redone, key); !slices.Equal(got, want) {
				t.Fatalf("%q gives %q after a dump, want %q", key, got, want)
			}
			for _, root := range []string{ourRoot, theirRoot} {
				if !asked {
					break
				} else if got := systemdAnswer(t, tool, root, key); !slices.Equal(got, want) {
					t.Fatalf("%q: systemd reads %q from %s, we read %q", key, got, root, want)
				}
			}
		}
	}
}

// Debian's sources have few conflicts and odd patterns. "udevadm hwdb" writes the oldest format, with no priorities.
func TestConflictsAreDecidedAsSystemdDoes(t *testing.T) {
	tool, udevadm := lab.PackagedTool(t, "systemd-hwdb", "udev"), lab.PackagedTool(t, "udevadm", "udev")
	random, root := rand.New(rand.NewPCG(3, 4)), t.TempDir()
	var files []string
	for file := range 3 {
		content := ""
		for i := range 100 {
			content += randomPattern(random) + "\n" + randomPattern(random) + "\n P" + strconv.Itoa(random.IntN(40)) + "=" + strconv.Itoa(100*file+i) + "\n\n"
		}
		put(root+"/etc/udev/hwdb.d/"+strconv.Itoa(file)+".hwdb", []byte(content))
		files = append(files, content)
	}
	ours := build(t, files...)
	for name, compile := range map[string]func(){
		"ours":         func() { _ = os.Remove(root + binPath); put(root+binPath, ours.data) },
		"systemd-hwdb": func() { lab.Run(t, tool, "--root", root, "update") },
		"udevadm":      func() { lab.Run(t, udevadm, "hwdb", "--root", root, "--update") },
	} {
		compile()
		db := must(Open(root + binPath))
		redone := build(t, dumped(db))
		for i := range 80 {
			key := randomKey(random)
			if got, want := answer(redone, key), answer(db, key); got != want {
				t.Fatalf("%s: %q gives %q after a dump, want %q", name, key, got, want)
			}
			key += [...]string{"", "", "*", "[ab]", "?"}[i%5]
			want := systemdAnswer(t, tool, root, key)
			if got := lines(db, key); !slices.Equal(got, want) {
				t.Fatalf("%s: %q gives %q, and for systemd %q", name, key, got, want)
			}
			if got := lines(ours, key); name != "udevadm" && !slices.Equal(got, want) {
				t.Fatalf("%q gives %q from our file and %q from theirs", key, got, want)
			}
		}
	}
}

func BenchmarkParseAndCompile(b *testing.B) {
	paths := debianSources(b)
	b.ReportAllocs()
	for b.Loop() {
		must(parseAll(b, paths).WriteTo(io.Discard))
	}
}

func BenchmarkLookup(b *testing.B) {
	const dmi = "dmi:bvnLENOVO:bvrN2HET77W:bd02/21/2024:br1.60:efr1.22:svnLENOVO:pn20QD00KPGE:pvrThinkPadX1Carbon7th:" +
		"rvnLENOVO:rn20QD00KPGE:rvrSDK0J40697WIN:cvnLENOVO:ct10:cvrNone:skuLENOVO_MT_20QD:"
	db := must(Open(lab.DebianHwdb(b)))
	for _, c := range [][2]string{
		{"platform", "platform:serial8250"},
		{"acpi", "acpi:LNXSYBUS:"},
		{"pci", "pci:v00008086d00002922sv00001AF4sd00001100bc01sc06i01"},
		{"usb", "usb:v046DpC52Bd1211dc00dsc00dp00ic03isc01ip01in00"},
		{"keyboard", "evdev:atkbd:" + dmi},
		{"named", "evdev:name:Power Button:" + dmi},
	} {
		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(db.Lookup(c[1]))
			}
		})
	}
}

package lab

import (
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A Suite is a release of Debian. Its packages come from the mirror that the host's apt uses.
type Suite string

// The suites. Sid changes every day, so a test that asks for it runs only where Slow ones do.
const (
	Host     Suite = ""         // the host's own, which the package-level functions use
	Debian12 Suite = "bookworm" // udev 252, Linux 6.1
	Debian13 Suite = "trixie"   // udev 257, Linux 6.12
	Sid      Suite = "sid"      // the newest udev
)

// newerThan reports whether the libraries of s can stand in for those of another suite, and not the reverse.
func (s Suite) newerThan(other Suite) bool {
	byAge := []Suite{Debian12, Host, Debian13, Sid}
	return slices.Index(byAge, s) > slices.Index(byAge, other)
}

// cached is Cached in the suite's part of the cache.
func (s Suite) cached(t testing.TB, name string, fill func(draft string)) string {
	t.Helper()
	if s == Sid {
		Slow(t)
	}
	if s != Host {
		name = filepath.Join("suites", string(s), name)
	}
	return Cached(t, name, fill)
}

// Package unpacks one package and returns its tree, which all tests share: do not write there.
// Its programs need the libraries of a System.
func (s Suite) Package(t testing.TB, name string) string {
	t.Helper()
	return s.cached(t, "packages/"+name, func(draft string) { s.unpack(t, draft, name) })
}

// System unpacks packages and all that they depend on as a root file system. No package's scripts have run.
// Its programs can be given to Command, Root.Program and Guest.Programs.
func (s Suite) System(t testing.TB, names ...string) string {
	t.Helper()
	return s.cached(t, fmt.Sprintf("systems/%08x", crc32.ChecksumIEEE([]byte(strings.Join(names, ",")))), func(draft string) {
		for _, dir := range []string{"bin", "sbin", "lib", "lib64"} {
			check(t, os.MkdirAll(draft+"/usr/"+dir, 0o755))
			check(t, os.Symlink("usr/"+dir, draft+"/"+dir))
		}
		s.unpack(t, draft, s.wouldInstall(t, append([]string{"-o", "Dir::State::status=/dev/null"}, names...))...)
		keepLinksInside(t, draft)
	})
}

// SourceFiles unpacks the files that match pattern from the upstream archive of a source package, all into one
// directory, and returns that. The suite cannot be Host.
func (s Suite) SourceFiles(t testing.TB, name, pattern string) string {
	t.Helper()
	return s.cached(t, fmt.Sprintf("sources/%s-%08x", name, crc32.ChecksumIEEE([]byte(pattern))), func(draft string) {
		downloads := t.TempDir()
		s.apt(t, downloads, "apt-get", "source", "--download-only", "--tar-only", name)
		Run(t, "sh", "-c", `tar -xf "$0"/*.orig.tar.?z -C "$1" --transform='s,.*/,,' --wildcards "$2"`, downloads, draft, pattern)
	})
}

// Udev returns the System of the suite's udev, with /bin/udevadm, /lib/udev and /lib/systemd/network.
func (s Suite) Udev(t testing.TB) string {
	t.Helper()
	if s == Host {
		return Package(t, "udev")
	}
	return s.System(t, "udev", "kmod", "libacl1", "libblkid1", "libmount1")
}

// Hwdb returns the path of the suite's hardware database, compiled by its systemd-hwdb.
func (s Suite) Hwdb(t testing.TB) string {
	t.Helper()
	return s.cached(t, "hwdb", func(draft string) {
		Root{Dir: draft, t: t}.Copy("/etc/udev/hwdb.d", s.Udev(t)+"/lib/udev/hwdb.d")
		Run(t, s.Tool(t, "systemd-hwdb", "udev"), "update", "--root", draft)
	}) + "/etc/udev/hwdb.bin"
}

// Tool returns the path of a program of the suite's package pkg. It can be run on the host, or given to a
// guest in Guest.Programs.
func (s Suite) Tool(t testing.TB, name, pkg string) string {
	t.Helper()
	if s == Host {
		return PackagedTool(t, name, pkg)
	}
	program := findProgram(s.toolSystem(t, pkg), name)
	if program == "" {
		t.Fatalf("the package %s of %s has no program %s", pkg, s, name)
	}
	return filepath.Join(s.cached(t, "tools/"+pkg+"/"+name, func(draft string) {
		script := "#!/bin/sh\nexec"
		for _, word := range Command(t, program) {
			script += " " + quote(word)
		}
		writeScript(t, filepath.Join(draft, name), script+" \"$@\"\n")
	}), name)
}

func (s Suite) toolSystem(t testing.TB, pkg string) string {
	t.Helper()
	if pkg == "udev" {
		return s.Udev(t)
	}
	return s.System(t, pkg)
}

// Command returns the words that run a program of another suite's System on the host, with that System's
// dynamic loader and libraries. Any other program is returned alone.
func Command(t testing.TB, path string) []string {
	t.Helper()
	found, ok := locateInSuite(t, path)
	if !ok || !isELF(found.path) {
		return []string{path}
	}
	return append(found.loader(t), found.path)
}

// A suiteProgram is a program in the System of a suite other than the host's.
type suiteProgram struct {
	suite        Suite
	system, path string
}

func locateInSuite(t testing.TB, path string) (found suiteProgram, ok bool) {
	t.Helper()
	suites := cacheDir(t) + "/suites/"
	inside, ok := strings.CutPrefix(path, suites)
	parts := strings.Split(inside, "/")
	if !ok || len(parts) < 4 {
		return found, false
	}
	suite := Suite(parts[0])
	if parts[1] == "tools" {
		system := suite.toolSystem(t, parts[2])
		return suiteProgram{suite, system, findProgram(system, parts[3])}, true
	}
	return suiteProgram{suite, suites + filepath.Join(parts[:3]...), path}, parts[1] == "systems"
}

func (p suiteProgram) loader(t testing.TB) []string {
	t.Helper()
	loaders, _ := filepath.Glob(p.system + "/usr/lib/*-linux-*/ld-linux*.so.?")
	if len(loaders) == 0 {
		t.Fatalf("%s has no dynamic loader", p.system)
	}
	return []string{loaders[0], "--inhibit-cache", "--library-path", libraryPath(p.system)}
}

// libraries returns the files that the program needs, by their path in a guest.
func (p suiteProgram) libraries(t testing.TB) map[string]string {
	t.Helper()
	if !isELF(p.path) {
		return nil
	}
	loader, objects := p.loader(t), []string{p.path}
	if filepath.Base(p.path) == "udevadm" { // It opens these with dlopen, so no loader lists them.
		for _, name := range []string{"kmod", "blkid", "acl", "mount", "lzma", "zstd"} {
			opened, _ := filepath.Glob(filepath.Dir(loader[0]) + "/lib" + name + ".so.?")
			objects = append(objects, opened...)
		}
	}
	files := slices.Clone(objects[1:])
	for _, object := range objects {
		listing := Run(t, loader[0], slices.Concat(loader[1:], []string{"--list", object})...)
		for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(listing, -1) {
			files = append(files, match[1])
		}
	}
	libraries := map[string]string{"/lib64/" + filepath.Base(loader[0]): loader[0]}
	for _, file := range files {
		libraries[strings.TrimPrefix(file, p.system)] = file
	}
	return libraries
}

func isELF(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	var magic [4]byte
	_, _ = file.Read(magic[:]) // A short file is no ELF file.
	return string(magic[:]) == "\x7fELF"
}

// sources returns the options that make apt read this suite, from the host's mirror, in place of the host's.
func (s Suite) sources(t testing.TB, state, kind string) []string {
	t.Helper()
	if s == Host {
		return nil
	}
	list := state + "/sources.list"
	if !exists(list) {
		mirrors := strings.Fields(Host.apt(t, "", "apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"))
		if len(mirrors) == 0 {
			Unavailable(t, "a Debian mirror among apt's sources")
		}
		line := kind + " [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] " + mirrors[0] + " " + string(s) + " main\n"
		check(t, os.WriteFile(list, []byte(line), 0o644))
	}
	return []string{
		"-o", "Dir::Etc::sourcelist=" + list, "-o", "Dir::Etc::sourceparts=-",
		"-o", "Dir::State::status=/dev/null", "-o", "APT::Default-Release=",
	}
}

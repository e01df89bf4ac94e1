package lab

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Package unpacks one Debian package and returns its tree, which all tests share: do not write there.
func Package(t testing.TB, name string) string {
	t.Helper()
	return Host.Package(t, name)
}

// Bundle is Package for several packages, together with those of their dependencies that the host lacks.
func Bundle(t testing.TB, names ...string) string {
	t.Helper()
	return Cached(t, "bundles/"+strings.Join(names, ","), func(draft string) {
		// A newer C library would not match the host's dynamic loader.
		lacking := slices.DeleteFunc(Host.wouldInstall(t, names), func(name string) bool { return name == "libc6" })
		Host.unpack(t, draft, append(lacking, names...)...)
		keepLinksInside(t, draft)
	})
}

// keepLinksInside makes absolute links relative where the tree has their target, as from /sbin/depmod to /bin/kmod.
func keepLinksInside(t testing.TB, tree string) {
	t.Helper()
	check(t, filepath.WalkDir(tree, func(path string, _ fs.DirEntry, err error) error {
		target, _ := os.Readlink(path)
		if err != nil || !filepath.IsAbs(target) || !exists(tree+target) {
			return err
		}
		relative, err := filepath.Rel(filepath.Dir(path), tree+target)
		return errors.Join(err, os.Remove(path), os.Symlink(relative, path))
	}))
}

// System unpacks packages and all that they depend on as a root file system. No package's scripts have run.
func System(t testing.TB, names ...string) string {
	t.Helper()
	return Host.System(t, names...)
}

// wouldInstall returns the packages that apt would install.
func (s Suite) wouldInstall(t testing.TB, args []string) (names []string) {
	t.Helper()
	plan := s.apt(t, "", "apt-get", append([]string{"install", "--simulate", "--no-install-recommends"}, args...)...)
	for _, match := range regexp.MustCompile(`(?m)^Inst (\S+)`).FindAllStringSubmatch(plan, -1) {
		names = append(names, match[1])
	}
	return names
}

// Extract unpacks a .deb file over a tree, whose links to directories stay.
func Extract(t testing.TB, archive, tree string) {
	t.Helper()
	Run(t, "bash", "-o", "pipefail", "-c",
		`dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink --no-same-owner -C "$1"`, archive, tree)
}

// Tool returns the path of a program: the host's, or else that of the Debian package pkg.
// It can be run, or given to a guest in Guest.Programs.
func Tool(t testing.TB, name, pkg string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return PackagedTool(t, name, pkg)
}

// PackagedTool is Tool that always takes the package's program, whatever the host has.
func PackagedTool(t testing.TB, name, pkg string) string {
	t.Helper()
	tree := Bundle(t, pkg)
	program := findProgram(tree, name)
	if program == "" {
		t.Fatalf("the package %s has no program %s", pkg, name)
	}
	return filepath.Join(Cached(t, "tools/"+pkg+"/"+name, func(draft string) {
		script := "#!/bin/sh\nexport LD_LIBRARY_PATH=" + quote(libraryPath(tree)) +
			" PATH=\"$PATH\":" + quote(strings.Join(programDirs(tree), ":")) + "\nexec " + quote(program) + " \"$@\"\n"
		writeScript(t, filepath.Join(draft, name), script)
	}), name)
}

// writeScript has another process write it: a file that this one held open during a fork could not be run.
func writeScript(t testing.TB, path, script string) {
	t.Helper()
	Run(t, "sh", "-c", `printf %s "$1" >"$2" && chmod 755 "$2"`, "sh", script, path)
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

func programDirs(tree string) []string {
	return []string{tree + "/usr/sbin", tree + "/usr/bin", tree + "/sbin", tree + "/bin"}
}

func findProgram(tree, name string) string {
	for _, dir := range programDirs(tree) {
		if path := filepath.Join(dir, name); exists(path) {
			return path
		}
	}
	return ""
}

func libraryPath(tree string) string {
	var dirs []string
	for _, pattern := range []string{"/lib/*-linux-*", "/usr/lib/*-linux-*", "/usr/lib/*-linux-*/systemd", "/usr/lib/*-linux-*/swtpm", "/usr/lib"} {
		found, _ := filepath.Glob(tree + pattern)
		dirs = append(dirs, found...)
	}
	return strings.Join(append(dirs, tree+"/lib"), ":")
}

// locate returns the real file behind a program's path, and the bundle that holds its libraries, if any.
func locate(t testing.TB, path string) (program, bundle string) {
	t.Helper()
	parts := strings.Split(strings.TrimPrefix(path, cacheDir(t)+"/"), "/")
	switch parts[0] {
	case "tools":
		bundle = Bundle(t, parts[1])
		return findProgram(bundle, parts[2]), bundle
	case "bundles", "packages":
		return path, Bundle(t, strings.Split(parts[1], ",")...)
	}
	return path, ""
}

func (s Suite) unpack(t testing.TB, tree string, names ...string) {
	t.Helper()
	downloads := t.TempDir()
	s.download(t, downloads, names)
	archives, _ := filepath.Glob(downloads + "/*.deb")
	for _, archive := range archives {
		Extract(t, archive, tree)
		check(t, os.Remove(archive))
	}
}

// apt runs one of apt's programs in dir, on package lists of the lab's own, so that it needs no privileges.
// After a failure it fetches the lists anew and tries once more.
func (s Suite) apt(t testing.TB, dir, program string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		Unavailable(t, "%s, for %q: these tests need Debian", program, args)
	}
	state := filepath.Join(cacheDir(t), "apt")
	if s != Host {
		state += "-" + string(s)
	}
	kind := "deb"
	if args[0] == "source" {
		state, kind = state+"-source", "deb-src"
	}
	var foreign []string
	if _, arch, found := strings.Cut(args[len(args)-1], ":"); found {
		state, foreign = state+"-"+arch, []string{"-o", "APT::Architectures=amd64," + arch}
	}
	defer lock(t, state)()
	for _, partial := range []string{"lists/partial", "archives/partial"} {
		check(t, os.MkdirAll(filepath.Join(state, partial), 0o755))
	}
	sources := s.sources(t, state, kind)
	run := func(program string, args ...string) (string, error) {
		cmd := exec.Command(program, slices.Concat([]string{
			"-o", "Dir::State::Lists=" + state + "/lists", "-o", "Dir::Cache=" + state,
			"-o", "Dir::Cache::pkgcache=pkgcache.bin", "-o", "Dir::Cache::srcpkgcache=srcpkgcache.bin",
			"-o", "APT::Sandbox::User=root", "-o", "Debug::NoLocking=true", "-o", "Acquire::Retries=3",
		}, sources, foreign, args)...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C")
		return output(cmd)
	}
	if lists, _ := filepath.Glob(state + "/lists/*Packages*"); len(lists) > 0 {
		if out, err := run(program, args...); err == nil {
			return out
		}
	}
	// One unreachable source fails the update, though the others may be all that is needed.
	if showsProgress() {
		_, _ = os.Stderr.WriteString("Fetching Debian's package lists into " + state + "\n")
	}
	_, updateErr := run("apt-get", "update")
	out, err := run(program, args...)
	if err != nil {
		Unavailable(t, "Debian's packages: %v (apt-get update: %v)", err, updateErr)
	}
	return out
}

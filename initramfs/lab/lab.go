// Package lab gives tests real things to work on: Debian's packages, private namespaces and QEMU guests.
//
// Nothing is ever installed. Packages are unpacked below the user's cache directory ($UDEVBOX_CACHE
// overrides it), so the lab needs no privileges and leaves the computer as it was.
// A test is skipped when something cannot be had, and fails instead when CI=true.
package lab

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Unavailable ends a test that cannot run on this computer.
func Unavailable(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("missing: "+format, args...)
	}
	// build.sh shows this list, since go test says nothing of a skip.
	if list, err := os.OpenFile(os.Getenv("UDEVBOX_MISSING"), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		headline, _, _ := strings.Cut(fmt.Sprintf(format, args...), "\n")
		_, _ = list.WriteString(headline + "\n")
		_ = list.Close()
	}
	t.Skipf("missing: "+format, args...)
}

// Slow skips the test except under "./build.sh test-all", which sets UDEVBOX_TEST_ALL=1.
func Slow(t testing.TB) {
	t.Helper()
	if os.Getenv("UDEVBOX_TEST_ALL") != "1" {
		t.Skip("slow: runs under ./build.sh test-all")
	}
}

// Run runs a program on the host and returns its standard output. A failure ends the test.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	out, err := output(exec.Command(program, args...))
	check(t, err)
	return out
}

// Source returns the top directory of the project's source.
func Source(t testing.TB) string {
	t.Helper()
	return filepath.Dir(strings.TrimSpace(Run(t, "go", "env", "GOMOD")))
}

// Binary builds udevbox as it is released, and returns its path. $UDEVBOX_BINARY names one to use instead.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("UDEVBOX_BINARY"); path != "" {
		return path
	}
	return Build(t, ".")
}

// Build compiles a static program from a main package, given by its import path or as "./DIR" from the
// top of the source. The settings, such as "GOARCH=386", are added to the compiler's environment.
func Build(t testing.TB, pkg string, settings ...string) string {
	t.Helper()
	source, name := Source(t), filepath.Base(pkg)
	if pkg == "." {
		name = "udevbox"
	}
	// The path stays the same from run to run, so that go links again only after a change.
	path := filepath.Join(cacheDir(t), "built", source, pkg, strings.Join(settings, ","), name)
	defer lock(t, path)()
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", path, pkg)
	if pkg == "." { // The compiler's flags for a release are in one place.
		build = exec.Command(source + "/build.sh")
	}
	build.Dir = source
	build.Env = append(append(os.Environ(), "CGO_ENABLED=0", "DIST="+filepath.Dir(path), "VERSION=devel", "NAMING_SCHEME="), settings...)
	_, err := output(build)
	check(t, err)
	return path
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output runs a command. Its error holds all that the command printed.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", cmd, err, tail(string(out)), tail(stderr.String()))
	}
	return string(out), err
}

func tail(text string) string { return text[max(0, len(text)-6000):] }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func cacheDir(t testing.TB) string {
	t.Helper()
	if dir := os.Getenv("UDEVBOX_CACHE"); dir != "" {
		return dir
	}
	dir, err := os.UserCacheDir()
	if err != nil {
		Unavailable(t, "a cache directory: %v", err)
	}
	return filepath.Join(dir, "udevbox")
}

// lock keeps other tests, in any process, away from path until the returned function is called.
func lock(t testing.TB, path string) func() {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	file, err := os.Create(path + ".lock")
	check(t, err)
	for err = unix.EINTR; err == unix.EINTR; {
		err = unix.Flock(int(file.Fd()), unix.LOCK_EX)
	}
	check(t, err)
	return func() { _ = file.Close() }
}

// Cached returns the cache's directory of that name. The first caller's fill makes its content in a
// draft directory, which gets the name only when it is complete.
func Cached(t testing.TB, name string, fill func(draft string)) string {
	t.Helper()
	dir := filepath.Join(cacheDir(t), name)
	if exists(dir) {
		return dir
	}
	defer lock(t, dir)()
	if !exists(dir) {
		draft := dir + ".draft"
		check(t, os.RemoveAll(draft))
		check(t, os.Mkdir(draft, 0o755))
		fill(draft)
		check(t, os.Rename(draft, dir))
	}
	return dir
}

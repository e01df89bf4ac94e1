package rawfs

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestReadAndWrite(t *testing.T) {
	top := t.TempDir()
	if err := CWD.WriteExisting("x", top, "/file"); err != unix.ENOENT {
		t.Errorf("writing a missing file: %v", err)
	}
	must(t, os.WriteFile(top+"/file", nil, 0o644))
	for _, size := range []int{100000, 8192, 4096, 1025, 1024, 1, 0} {
		want := strings.Repeat("x", size)
		must(t, CWD.WriteExisting(want, top, "/file"))
		if got, err := CWD.ReadFile(size, top, "/", "file"); got != want || err != nil {
			t.Errorf("got %d bytes of %d, %v", len(got), size, err)
		}
		if _, err := CWD.ReadFile(size-1, top, "/file"); err != unix.EFBIG {
			t.Errorf("%d bytes, past the limit: %v", size, err)
		}
	}
	must(t, CWD.Symlink("file", top, "/link"))
	if err := CWD.WriteExisting("x", top, "/link"); err != unix.ELOOP {
		t.Errorf("writing through a link: %v", err)
	}
	if _, err := CWD.Open(unix.O_RDONLY, 0, top, "/file\x00more"); err != unix.EINVAL {
		t.Errorf("a path with a NUL: %v", err)
	}
	if count := testing.AllocsPerRun(10, func() { CWD.Exists(top, "/", "file") }); count != 0 {
		t.Errorf("a path costs %v allocations", count)
	}
}

func TestLongPathsAndLargeDirectories(t *testing.T) {
	deep := t.TempDir() + strings.Repeat("/"+strings.Repeat("d", 200), 5)
	must(t, CWD.MkdirAll(deep))
	must(t, CWD.MkdirAll(deep))
	dir, err := CWD.OpenDir(deep)
	must(t, err)
	defer dir.Close()
	if flags, _ := unix.FcntlInt(uintptr(dir), unix.F_GETFD, 0); flags&unix.FD_CLOEXEC == 0 {
		t.Error("programs would inherit the descriptor")
	}
	for i := range 300 {
		must(t, dir.Symlink(deep[:i*3+1], strconv.Itoa(i)))
	}
	entries, err := CWD.List(deep)
	if len(entries) != 300 || err != nil {
		t.Fatalf("%d entries, %v", len(entries), err)
	}
	for _, entry := range entries {
		i, _ := strconv.Atoi(entry.Name)
		if target, err := dir.ReadLink(entry.Name); target != deep[:i*3+1] {
			t.Errorf("%s leads to %q, %v", entry.Name, target, err)
		}
	}
	// The link 2 stands for what a crash left.
	must(t, dir.ReplaceSymlink("new", "1", "2"))
	must(t, dir.Unlink("3"))
	if target, _ := dir.ReadLink("1"); target != "new" || dir.Unlink("2") != unix.ENOENT || CWD.Rmdir(deep) != unix.ENOTEMPTY {
		t.Errorf("after replacing, the link leads to %q", target)
	}
}

func TestParentAndBase(t *testing.T) {
	for path, want := range map[string]string{"/a/b": "/a b", "/a": " a", "a": " a", "": " "} {
		if got := Parent(path) + " " + Base(path); got != want {
			t.Errorf("%q: got %q, want %q", path, got, want)
		}
	}
}

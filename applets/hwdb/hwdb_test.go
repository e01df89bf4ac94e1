package hwdb

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

type machine struct {
	*devicetest.Machine
	t *testing.T
}

func newMachine(t *testing.T, devices string) machine { return machine{devicetest.New(t, devices), t} }

// run returns what a command prints to each stream, without the machine's place on disk.
func (m machine) run(wantExit int, args ...string) (stdout, stderr string) {
	m.t.Helper()
	var out, errs strings.Builder
	if exit := Run(&cli.Process{Stdout: &out, Stderr: &errs, Roots: m.Roots}, args); exit != wantExit {
		m.t.Fatalf("%q exits with %d: %s", args, exit, &errs)
	}
	return out.String(), strings.ReplaceAll(errs.String(), m.Roots.Top, "")
}

func (m machine) expect(want string, args ...string) {
	m.t.Helper()
	if stdout, stderr := m.run(0, args...); stdout != want || stderr != "" {
		m.t.Errorf("%q prints %q and %q, want %q", args, stdout, stderr, want)
	}
}

func (m machine) expectMessage(exit int, want string, args ...string) {
	m.t.Helper()
	if _, stderr := m.run(exit, args...); !strings.Contains(stderr, want) {
		m.t.Errorf("%q says %q, want %q", args, stderr, want)
	}
}

func (m machine) read(path string) []byte {
	m.t.Helper()
	content, err := os.ReadFile(m.Roots.Top + path)
	if err != nil {
		m.t.Fatal(err)
	}
	return content
}

func TestPrecedenceAndMasking(t *testing.T) {
	m := newMachine(t, "")
	m.Write("/lib/udev/hwdb.d/10.hwdb", "k\n REPLACED=lib\n")
	m.Write("/usr/lib/udev/hwdb.d/10.hwdb", "k\n REPLACED=usr\n")
	m.Write("/run/udev/hwdb.d/10.hwdb", "k\n A=run\n")
	m.Write("/run/udev/hwdb.d/20.hwdb", "k\n REPLACED=run\n")
	m.Write("/etc/udev/hwdb.d/20.hwdb", "k\n B=etc\n")
	m.Write("/lib/udev/hwdb.d/30.hwdb", "*\n B=lib\n")
	m.Write("/usr/lib/udev/hwdb.d/40.hwdb", "k\n MASKED=1\n")
	m.Symlink("/dev/null", "/etc/udev/hwdb.d/40.hwdb")
	m.Write("/etc/udev/hwdb.d/50.hwdb.bak", "k\n IGNORED=1\n")
	m.expect("", "update", "--strict")
	m.expect("B=lib\nA=run\n", "query", "k")
	m.expect("B=lib\nA=run\n", "--update", "--test=k")
	m.expect("B=lib  # /lib/udev/hwdb.d/30.hwdb:2\nA=run  # /run/udev/hwdb.d/10.hwdb:2\n# overridden: B=etc  # /etc/udev/hwdb.d/20.hwdb:2\n",
		"query", "--explain", "k")
}

func TestRootDoesNotChangeTheBytes(t *testing.T) {
	a, b := newMachine(t, ""), newMachine(t, "")
	a.Write("/etc/udev/hwdb.d/1.hwdb", "k\n A=1\n")
	b.Write("/etc/udev/hwdb.d/1.hwdb", "k\n A=1\n")
	a.expect("", "update")
	defer syscall.Umask(syscall.Umask(0o077))
	a.expect("", "update", "--root", b.Roots.Top+"/")
	if !bytes.Equal(a.read("/etc/udev/hwdb.bin"), b.read("/etc/udev/hwdb.bin")) {
		t.Error("the files differ")
	}
	if info, err := os.Stat(b.Roots.Top + "/etc/udev/hwdb.bin"); err != nil || info.Mode() != 0o444 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestUsr(t *testing.T) {
	for _, dir := range []string{"/lib/udev", "/usr/lib/udev"} {
		m := newMachine(t, "")
		m.Write(dir+"/hwdb.d/1.hwdb", "k\n A=1\n")
		m.expect("", "update", "--usr")
		m.expect("A=1\n", "query", "k", "--file", m.Roots.Top+dir+"/hwdb.bin")
		m.expect("A=1\n", "query", "k")
		m.expect("", "update")
		m.expectMessage(0, "/etc/udev/hwdb.bin is read in place of the new "+dir+"/hwdb.bin", "update", "--usr")
	}
}

func TestStrictKeepsTheOldFile(t *testing.T) {
	m := newMachine(t, "")
	m.Write("/etc/udev/hwdb.d/1.hwdb", "k\n A=old\n")
	m.expect("", "update")
	m.Write("/etc/udev/hwdb.d/1.hwdb", "j\nB=1\n\nk\n A=new\n")
	const message = "/etc/udev/hwdb.d/1.hwdb:2:1: error: this property has no leading space, so it is ignored; start the line with one space\n"
	m.expectMessage(1, message, "update", "-s")
	m.expect("A=old\n", "query", "k")
	m.expectMessage(0, message, "update")
	m.expect("A=new\n", "query", "k")
}

func writeHalf(w io.Writer) (int64, error) {
	n, err := w.Write([]byte("half"))
	return int64(n), errors.Join(err, syscall.ENOSPC)
}

func TestFailedWriteLeavesOnlyTheOldFile(t *testing.T) {
	m := newMachine(t, "")
	m.Write("/etc/hwdb.bin", "old")
	err := replace(m.Roots.Top+"/etc/hwdb.bin", writeHalf)
	left, _ := filepath.Glob(m.Roots.Top + "/etc/*")
	if !errors.Is(err, syscall.ENOSPC) || len(left) != 1 || string(m.read("/etc/hwdb.bin")) != "old" {
		t.Errorf("got %v and the files %q", err, left)
	}
}

func TestErrors(t *testing.T) {
	m := newMachine(t, "")
	m.expectMessage(1, "a command is needed")
	m.expectMessage(1, `did you mean "update"?`, "updte")
	m.expectMessage(1, "query takes one key", "query")
	m.expectMessage(1, "use --file=x.bin", "dump", "x.bin")
	m.expectMessage(1, "--keep-match works only with update", "dump", "--keep-match=usb")
	m.expectMessage(1, `make one with "hwdb update"`, "query", "k")
	m.expectMessage(1, "/missing is not a directory", "update", "--root", m.Roots.Top+"/missing")
	m.Write("/etc/udev/hwdb.bin", "KSLPHHRH")
	m.expectMessage(1, "/etc/udev/hwdb.bin: not a valid hardware database: it ends inside its header", "query", "k")
	m.expectMessage(0, "/etc/udev/hwdb.bin was removed", "update")
	m.expectMessage(0, "nothing to compile", "update")
	m.Write("/etc/udev/hwdb.d/1.hwdb", "k\n A=1\n")
	m.expectMessage(1, "it is not a regular file", "update", "--file", m.Roots.Dev)
}

func TestSubsets(t *testing.T) {
	m := newMachine(t, `
		/devices/virtual/dmi/id dmi MODALIAS=dmi:svnAcme(R): modalias=dmi:svnAcme(R):
		/devices/pci0 bus/pci MODALIAS=pci:v1d2
		/devices/pci0/net/eth0 net address=52:54:0a:00:00:01
		/devices/pci0/1-1 bus/usb DEVTYPE=usb_device idVendor=046d idProduct=c52b
		/devices/pci0/1-1/input/input1 input MODALIAS=input:b0003 name=Mouse id/vendor=046d id/product=c52b`)
	present := []string{"pci:v1*", "OUI:52540A*", "usb:v046DpC52B*", "evdev:input:b0003*", "evdev:atkbd:dmi:*svnAcme_R_:*", "mouse:*:name:Mouse:*"}
	absent := []string{"pci:v2*", "usb:v1234*", "evdev:atkbd:dmi:*svnOther:*", "own:*"}
	content := ""
	for _, pattern := range append(present, absent...) {
		content += pattern + "\n A=1\n NAME_FROM_DATABASE=" + pattern + "\n\n"
	}
	m.Write("/etc/udev/hwdb.d/1.hwdb", content)
	for options, want := range map[string]string{
		"--this-machine --keep-property=A":                                      strings.Join(present, " A=1 ") + " A=1",
		"--this-machine --keep-match=own: --drop-property=*_FROM_DATABASE":      strings.Join(present, " A=1 ") + " A=1 own:* A=1",
		"--keep-match=pci: --keep-match=own --drop-match=pci:v1":                "pci:v2* A=1 NAME_FROM_DATABASE=pci:v2* own:* A=1 NAME_FROM_DATABASE=own:*",
		"--keep-property=NONE":                                                  "",
		"--keep-match=own --keep-property=* --drop-property=A --drop-match=usb": "own:* NAME_FROM_DATABASE=own:*",
	} {
		m.expect("", append(strings.Fields(options), "update")...)
		dump, _ := m.run(0, "dump")
		if got := strings.Join(strings.Fields(strings.TrimPrefix(dump, "# /etc/udev/hwdb.d/1.hwdb")), " "); got != want {
			t.Errorf("%s keeps %q, want %q", options, got, want)
		}
	}
}

// BenchmarkUpdate compiles Debian's sources with both programs.
func BenchmarkUpdate(b *testing.B) {
	root := b.TempDir()
	if err := os.CopyFS(root+"/etc/udev/hwdb.d", os.DirFS(lab.Package(b, "udev")+"/lib/udev/hwdb.d")); err != nil {
		b.Fatal(err)
	}
	for _, program := range [][]string{{lab.Binary(b), "hwdb"}, {lab.PackagedTool(b, "systemd-hwdb", "udev")}} {
		b.Run(filepath.Base(program[0]), func(b *testing.B) {
			peak := 0.0
			for b.Loop() {
				update := exec.Command(program[0], append(program[1:], "update", "--strict", "--root", root)...)
				if output, err := update.CombinedOutput(); err != nil {
					b.Fatalf("%v: %s", err, output)
				}
				peak = max(peak, float64(update.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024)
			}
			b.ReportMetric(peak, "peak-MiB")
		})
	}
}

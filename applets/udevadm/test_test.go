package udevadm

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const busyRule = `KERNEL=="sda1", GROUP="dialout", SYMLINK+="b a", TAG+="t", ENV{.OWN}="1", ATTR{size}="0", SYSCTL{vm.x}="1", ` +
	`SECLABEL{smack}="*", OPTIONS+="watch", RUN+="/bin/rm %N", RUN{builtin}+="kmod load x"`

func (d *desk) stdout(args ...string) string {
	var out, messages strings.Builder
	if exit := Run(&cli.Process{Stdout: &out, Stderr: &messages, Roots: d.Roots}, args); exit != 0 {
		d.t.Errorf("udevadm %s: %s", args, &messages)
	}
	return strings.ReplaceAll(out.String(), d.Roots.Top, "")
}

func (d *desk) files() map[string]string {
	all := map[string]string{}
	err := filepath.WalkDir(d.Roots.Top, func(path string, _ fs.DirEntry, err error) error {
		all[path] = d.read(strings.TrimPrefix(path, d.Roots.Top))
		return err
	})
	if err != nil {
		d.t.Fatal(err)
	}
	return all
}

func TestTestPrintsTheResultAndChangesNothing(t *testing.T) {
	d := newBench(t)
	d.Write(localRules, busyRule)
	before := d.files()
	_, got, _ := strings.Cut(d.stdout("test", "-a", "change", "b8:1"), "\n\n")
	if want := "ACTION=change\nDEVPATH=" + deskPartition + `
SUBSYSTEM=block
MAJOR=8
MINOR=1
DEVNAME=/dev/sda1
DEVTYPE=partition
USEC_INITIALIZED=42
DEVLINKS=/dev/b /dev/a
TAGS=:systemd:t:
CURRENT_TAGS=:t:
.OWN=1
run: 'kmod load x'
run: '/bin/rm /dev/sda1'
`; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	steps, _ := d.run("test", "-v", "b8:1")
	for _, want := range []string{`:1: KERNEL=="sda1" holds: it is "sda1"`, ":1: group dialout", ":1: write /proc/sys/vm/x=1"} {
		if !strings.Contains(steps, localRules+want+"\n") {
			t.Errorf("no %q in\n%s", want, steps)
		}
	}
	if diff := cmp.Diff(before, d.files()); diff != "" {
		t.Error(diff)
	}
}

func TestTestAsJSON(t *testing.T) {
	d := newBench(t)
	d.Write(localRules, busyRule)
	want := `{"path":"` + deskPartition + `","name":"sda1","number":"1","id":"b8:1","subsystem":"block","type":"partition",
		"node":{"path":"/dev/sda1","type":"block","rdev":[8,1],"owner":{"gid":20,"groupName":"dialout"},"mode":"0660","symlinkPriority":0,
			"symlinks":["/dev/a","/dev/b"],"securityLabels":[{"name":"smack","label":"*"}],"inotifyWatch":true},
		"sysfsAttributes":[{"path":"/sys` + deskPartition + `/size","value":"0"}],"sysctl":[{"path":"/proc/sys/vm/x","value":"1"}],
		"tags":["systemd","t"],"currentTags":["t"],
		"properties":[".OWN=1","ACTION=add","CURRENT_TAGS=:t:","DEVLINKS=/dev/b /dev/a","DEVNAME=/dev/sda1","DEVPATH=` + deskPartition + `",
			"DEVTYPE=partition","MAJOR=8","MINOR=1","SUBSYSTEM=block","TAGS=:systemd:t:","USEC_INITIALIZED=42"],
		"queuedCommands":[{"type":"builtin","command":"kmod load x"},{"type":"program","command":"/bin/rm /dev/sda1"}]}`
	parse := func(s string) (value any) {
		if err := json.Unmarshal([]byte(s), &value); err != nil {
			t.Fatalf("%v in\n%s", err, s)
		}
		return value
	}
	for _, style := range []string{"short", "pretty"} {
		got := d.stdout("test", "--json="+style, "b8:1")
		if diff := cmp.Diff(parse(want), parse(got)); diff != "" || (strings.Count(got, "\n") == 1) != (style == "short") {
			t.Errorf("%s%s", got, diff)
		}
	}
}

func TestABoardIsTriedOnAnotherMachine(t *testing.T) {
	board, laptop := newBench(t), newDesk(t)
	laptop.Write("/board", board.stdout("snapshot"))
	laptop.Write("/proc/cmdline", "net.ifnames=0\n")
	laptop.Write(localRules, `ENV{LAPTOP}="1"`)
	laptop.Write("/image"+localRules, `KERNEL=="ttyUSB0", PROGRAM="/bin/echo gps", SYMLINK+="%c"`)
	try := func(words string) string {
		return laptop.stdout(append(strings.Fields(words), "--snapshot="+laptop.Roots.Top+"/board", "--root="+laptop.Roots.Top+"/image")...)
	}
	for words, want := range map[string]string{
		"test --json=short /sys/class/net/eth1":          `"networkInterface":{"index":3,"name":"enp0s3","alternativeNames":["enx525400000001"]}`,
		"test --json=short --cmdline=net.ifnames=0 eth1": `"networkInterface":{"index":3,"name":"eth1",`,
		"test /dev/ttyUSB0":                              "/dev/gps",
		"test disk/by-label/root":                        "DEVNAME=/dev/sda1\n",
		"explain ttyUSB0 99-local":                       "fires\n  link gps\n",
		"explain --no-programs ttyUSB0 99-local":         `PROGRAM=="/bin/echo gps" fails`,
		"test-builtin net_id eth1":                       "ID_NET_NAME_PATH=enp0s3\n",
		"suggest /dev/ttyUSB0":                           `ATTRS{serial}=="A1"`,
	} {
		if got := try(words); !strings.Contains(got, want) || strings.Contains(got, "LAPTOP") || got != try(words) {
			t.Errorf("%s: no %q, or not the same twice, in\n%s", words, want, got)
		}
	}
}

func TestNetIDOnATreeMountedOverSys(t *testing.T) {
	udevbox := lab.Binary(t)
	lab.Isolate(t, func() {
		if err := unix.Mount(newBench(t).Roots.Sys, "/sys", "", unix.MS_BIND, ""); err != nil {
			t.Fatal(err)
		}
		t.Setenv("NET_NAMING_SCHEME", "v252")
		t.Setenv("UDEV_CONFIG_FILE", os.DevNull)
		got := lab.Run(t, udevbox, "udevadm", "test-builtin", "net_id", "/sys/class/net/eth1")
		if want := "ID_NET_NAMING_SCHEME=v252\nID_NET_NAME_MAC=enx525400000001\nID_NET_NAME_PATH=enp0s3\n"; got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	})
}

func TestASnapshotIsRemovedWhenTheReaderGoesAway(t *testing.T) {
	d, temporary := newBench(t), t.TempDir()
	d.Write("/board", d.stdout("snapshot"))
	reader, writer, err := os.Pipe()
	if err != nil || reader.Close() != nil {
		t.Fatal(err)
	}
	command := exec.Command(lab.Binary(t), "udevadm", "info", "--export-db", "--snapshot="+d.Roots.Top+"/board")
	var messages strings.Builder
	command.Stdout, command.Stderr, command.Env = writer, &messages, []string{"TMPDIR=" + temporary}
	_ = command.Run() // It may finish before it sees the signal.
	if left, _ := os.ReadDir(temporary); len(left) > 0 || messages.Len() > 0 {
		t.Errorf("left %v, and said %q", left, &messages)
	}
}

package udevadm

import (
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// desk is a small fake computer to run udevadm on.
type desk struct {
	*devicetest.Machine
	t       *testing.T
	environ []string
}

const (
	deskDisk      = "/devices/pci0/0:1/block/sda"
	deskPartition = deskDisk + "/sda1"
)

func newDesk(t *testing.T) *desk {
	m := devicetest.New(t, `
		/devices/pci0 -
		/devices/pci0/0:1 bus/pci DRIVER=ahci vendor=0x8086 config="\x01\x02" modalias=pci:x power/control=on
		`+deskDisk+` block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk DISKSEQ=3 size=100
		`+deskPartition+` block MAJOR=8 MINOR=1 DEVNAME=sda1 DEVTYPE=partition size=50
		/devices/virtual/net/eth0 net INTERFACE=eth0 IFINDEX=2`)
	m.Write("/sys/module/ahci/uevent", "")
	m.Write("/run/udev/data/b8:1", "S:disk/by-label/root\nL:5\nI:42\nE:ID_FS_LABEL_ENC=my\\x20root\nE:ID_FS_UUID_ENC=AB-CD\nE:NOTE=it's\nE:EMPTY=\nG:systemd\nQ:systemd\nV:1\n")
	return &desk{Machine: m, t: t, environ: []string{"PATH=" + os.Getenv("PATH")}}
}

// run returns both streams as one text. In it and in args, the machine's paths are written as on a real one.
func (d *desk) run(args ...string) (string, int) {
	args = slices.Clone(args)
	for i, arg := range args {
		if strings.HasPrefix(arg, "/sys/") || strings.HasPrefix(arg, "/dev/") {
			args[i] = d.Roots.Top + arg
		}
	}
	var out strings.Builder
	exit := Run(&cli.Process{Stdout: &out, Stderr: &out, Environ: d.environ, Roots: d.Roots}, args)
	return strings.ReplaceAll(out.String(), d.Roots.Top, ""), exit
}

func (d *desk) expect(command string, wantExit int, want string) {
	d.t.Helper()
	if got, exit := d.run(strings.Fields(command)...); got != want || exit != wantExit {
		d.t.Errorf("udevadm %s: exit code %d, want %d; got\n%swant\n%s", command, exit, wantExit, got, want)
	}
}

// serve stands in for the daemon. The result returns the requests so far.
func (d *desk) serve(act func(control.Request)) func() []control.Request {
	server, err := control.Listen(d.Roots.Run)
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = server.Close() })
	var mu sync.Mutex
	var seen []control.Request
	go server.Serve(func(r control.Request) {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, r)
		act(r)
	})
	return func() []control.Request {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(seen)
	}
}

func (d *desk) read(path string) string {
	content, _ := os.ReadFile(d.Roots.Top + path)
	return string(content)
}

func TestVersionIsABareNumber(t *testing.T) {
	for _, command := range []string{"--version", "-V", "version", "info -V", "-d trigger --version"} {
		newDesk(t).expect(command, 0, "262\n")
	}
}

func TestEveryVerbHasHelpWithExamples(t *testing.T) {
	d := newDesk(t)
	overview, _ := d.run("--help")
	for _, v := range verbs() {
		help, exit := d.run(v.name, "--help")
		if exit != 0 || !strings.Contains(help, "Examples:\n") || !strings.Contains(overview, "\n  "+v.name+" ") {
			t.Errorf("%s: exit code %d with\n%s", v.name, exit, help)
		}
	}
}

func TestMistakesGetOneLineWithTheNearestChoice(t *testing.T) {
	d := newDesk(t)
	for command, want := range map[string]string{
		"":                              "udevadm: a verb is needed; choose from info, trigger,",
		"triger":                        `udevadm: unknown verb "triger"; did you mean "trigger"?`,
		"settle --timout=1":             "udevadm settle: unknown option --timout; did you mean --timeout?",
		"settle -t soon":                `--timeout takes seconds, a span such as "1min 30s", or "infinity", not "soon"`,
		"trigger -c chnage":             `unknown --action "chnage"; did you mean "change"?`,
		"trigger -p DEVTYPE":            "--property-match takes KEY=PATTERN",
		"trigger eht0":                  `no device "eht0"; did you mean "eth0"?`,
		"info /sys/class/net/eth":       `no device "/sys/class/net/eth"; did you mean "/sys/class/net/eth0"?`,
		"info /dev/nothing":             `no device "/dev/nothing"; give a node in /dev`,
		"info":                          "a device is needed",
		"info -q name eth0":             "/sys/devices/virtual/net/eth0 has no device node",
		"info -a eth0 b8:0":             "--attribute-walk takes one device",
		"info -x --value eth0":          "--value cannot go with --export",
		"info --claimants=nothing":      "no device claims the link /dev/nothing",
		"control":                       "an order is needed",
		"control reload":                `unexpected argument "reload"`,
		"control --reload":              "no daemon is listening at /run/udev/control",
		"control -e -R":                 "--reload comes after --exit",
		"control -l loud":               "--log-level takes emerg,",
		"control -p KEY":                "--property takes KEY=VALUE",
		"control -m -1":                 "--children-max takes a number",
		"wait":                          "a device is needed",
		"wait sda":                      `"sda" is not a path in /dev or /sys, nor a match`,
		"wait --initialized=so A=b":     "--initialized takes yes or no",
		"lock true":                     "a disk is needed",
		"lock -d b8:0":                  "a command is needed",
		"lock -p -d eth0":               "eth0 is not a block device",
		"test":                          "one device is needed",
		"test eth0 b8:0":                `unexpected argument "b8:0"`,
		"test eht0":                     `did you mean "eth0"?`,
		"test -N erly eth0":             `did you mean "early"?`,
		"test -D /nowhere eth0":         `--extra-rules-dir takes a directory, not "/nowhere"`,
		"test --root=/nowhere eth0":     "/nowhere/: no such file or directory",
		"test --snapshot=/nowhere eth0": "read snapshot /nowhere",
		"test /devices/pci0":            "has no subsystem",
		"test-builtin net_id":           "a device are needed",
		"test-builtin netid eth0":       `unknown builtin "netid"; did you mean "net_id"?`,
		"test-builtin usb_id eth0":      "usb_id: no result for this device",
		"explain eth0 60-serail":        `did you mean "60-serial.rules"?`,
		"explain eth0 60-serial:999":    "there is no rule in 60-serial:999",
		"verify /nowhere":               `no file "/nowhere"`,
		"cat --config x":                "--config cannot go with a file",
		"hwdb":                          "--update or --test is needed",
	} {
		if got, exit := d.run(strings.Fields(command)...); exit != 1 || !strings.Contains(got, want) || strings.Count(got, "\n") != 1 {
			t.Errorf("udevadm %s: exit code %d with %q, want %q", command, exit, got, want)
		}
	}
}

func TestAChrootIsLeftAlone(t *testing.T) {
	d := newDesk(t)
	d.Symlink(t.TempDir(), "/proc/1/root")
	for _, command := range []string{"trigger -v", "settle", "control --reload", "monitor"} {
		d.expect(command, 0, "udevadm: nothing is done in a chroot; set SYSTEMD_IGNORE_CHROOT=1 to go ahead\n")
	}
	d.environ = []string{"SYSTEMD_IGNORE_CHROOT=1"}
	d.expect("trigger -nv eth0", 0, "/sys/devices/virtual/net/eth0\n")
}

func TestVerbsFollowUdevConf(t *testing.T) {
	d := newDesk(t)
	d.Write("/etc/udev/udev.conf", "udev_root=/nodes\nudev_db=/db\n")
	d.Write("/db/data/b8:1", "S:elsewhere\nI:1\n")
	d.expect("info -q symlink -r b8:1", 0, "/nodes/elsewhere\n")
	d.expect("control --ping", 1, "udevadm control: no daemon is listening at /db/control\n")
}

func TestHwdbVerbCompilesAndQueries(t *testing.T) {
	d := newDesk(t)
	d.Write("/etc/udev/hwdb.d/1.hwdb", "usb:v1*\n NAME=one\n")
	d.expect("hwdb -s -u -t usb:v12", 0, "NAME=one\n")
}

func TestBashCompletion(t *testing.T) {
	bash, binary := lab.Tool(t, "bash", "bash"), t.TempDir()+"/udevadm"
	if err := os.Symlink(lab.Binary(t), binary); err != nil {
		t.Fatal(err)
	}
	expect := func(program, words, want string) {
		const script = `source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); "_${1##*/}"; echo -n "${COMPREPLY[*]}"`
		args := append([]string{"-c", script, lab.Source(t) + "/docs/completion/udevadm.bash", program}, strings.Fields(words)...)
		if got := lab.Run(t, bash, args...); got != want {
			t.Errorf("%s %s: got %q, want %q", program, words, got, want)
		}
	}
	expect(lab.Binary(t), "udeva", "udevadm")
	expect(lab.Binary(t), "udevd --on", "--once")
	for words, want := range map[string]string{
		"tr": "trigger", "--v": "--version", "-d settle --": "--timeout= --exit-if-exists= --version --help",
		"trigger --action = o": "online offline", "info --query p": "property path", "info --json =": "pretty short off", "info /dev/": "",
		"test-builtin net_": "net_driver net_id net_setup_link", "test --action r": "remove", "list d": "disks",
	} {
		expect(binary, words, want)
		expect(lab.Binary(t), "udevadm "+words, want)
	}
}

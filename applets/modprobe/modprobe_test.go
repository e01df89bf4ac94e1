package modprobe

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// newMachine is a fake system. Its modules never reach the kernel, since the loader refuses those of another root.
func newMachine(t *testing.T) *devicetest.Machine {
	m := devicetest.New(t, "")
	for path, content := range map[string]string{
		"/proc/sys/kernel/osrelease":             "1",
		"/lib/modules/1/modules.dep":             "top.ko: base.ko\nbase.ko:\nshy.ko:\nlive.ko: used.ko\nused.ko:\n",
		"/lib/modules/1/modules.alias":           "alias fs-top top\nalias fs-shy shy\n",
		"/lib/modules/1/modules.builtin":         "inner.ko\n",
		"/lib/modules/1/modules.builtin.modinfo": "inner.alias=fs-inner\x00",
		"/etc/modprobe.d/a.conf":                 "blacklist shy\noptions top a=1\ninstall broken exit 3\ninstall nested [ $MODPROBE_OPTIONS = --quiet ]\n",
		"/sys/module/live/initstate":             "live\n",
		"/sys/module/live/refcnt":                "0\n",
		"/sys/module/used/initstate":             "live\n",
		"/sys/module/used/refcnt":                "1\n",
		"/sys/module/used/holders/live":          "",
		"/dev/kmsg":                              "",
	} {
		m.Write(path, content)
	}
	return m
}

func runOn(m *devicetest.Machine, args ...string) (stdout, stderr string, exit int) {
	var out, complaints strings.Builder
	exit = run(&cli.Process{Stdout: &out, Stderr: &complaints, Roots: m.Roots}, args)
	return out.String(), complaints.String(), exit
}

func TestOptions(t *testing.T) {
	m := newMachine(t)
	const notFound = "modprobe: module absent not found in directory /lib/modules/1\n"
	for _, c := range []struct {
		args, want string
		exit       int
	}{
		{`-nv fs-top b=2 "c=x y"`, "insmod /lib/modules/1/base.ko \ninsmod /lib/modules/1/top.ko a=1 b=2 c=\"x y\"\n", 0},
		{"-nv shy", "insmod /lib/modules/1/shy.ko \n", 0},
		{"-nvb shy", "", 0},
		{"-nv fs-shy", "", 0},
		{"-v live", "", 0},
		{"-D live", "insmod /lib/modules/1/used.ko \ninsmod /lib/modules/1/live.ko \n", 0},
		{"-q -- fs-inner", "", 0},
		{"-D fs-inner", "builtin inner\n", 0},
		{"-R fs-top", "top\n", 0},
		{"--first-time live", "modprobe: module live is in the kernel already\n", 1},
		{"absent", notFound, 1},
		{"-q absent", "", 1},
		{"-nva absent base", "insmod /lib/modules/1/base.ko \n" + notFound, 1},
		{"broken", "modprobe: cannot load module broken: its install command failed: exit code 3\n", 1},
		{"-q nested", "", 0},
		{"-rnv live top", "rmmod live\n", 0},
		{"-r used", "modprobe: cannot remove module used: it is in use by live\n", 1},
		{"-r inner", "modprobe: cannot remove module inner: it is built in\n", 1},
		{"-r live", "modprobe: cannot remove module live: it belongs to another system than the running one\n", 1},
		{"", "modprobe: a module is needed; see modprobe --help\n", 1},
		{"--force top", "modprobe: unknown option --force; see modprobe --help\n", 1},
	} {
		stdout, stderr, exit := runOn(m, text.SplitQuoted(c.args)...)
		if got := strings.ReplaceAll(stdout+stderr, m.Roots.Top, ""); got != c.want || exit != c.exit {
			t.Errorf("modprobe %s: exit code %d, printed %q; want %d, %q", c.args, exit, got, c.exit, c.want)
		}
	}
}

func TestWithoutSyslogErrorsGoToTheKernelsLog(t *testing.T) {
	m := newMachine(t)
	_, stderr, exit := runOn(m, "-s", "absent")
	if logged, _ := os.ReadFile(m.Roots.Dev + "/kmsg"); stderr != "" || exit != 1 || !strings.HasPrefix(string(logged), "<27>modprobe: module absent not found") {
		t.Errorf("exit code %d, printed %q, logged %q", exit, stderr, logged)
	}
}

// TestSameAsKmod compares what needs no kernel. kmod repeats a line for each way that leads to a module.
func TestSameAsKmod(t *testing.T) {
	kernel, kmod := lab.DebianKernel(t), lab.Debian13.Tool(t, "modprobe", "kmod")
	m := devicetest.New(t, "")
	m.Write("/a.conf", `
blacklist e1000
options dummy numdummies=2
options nic debug=1
alias nic e1000e
install vfat echo $CMDLINE_OPTS
install loop never
softdep loop pre: unix
softdep nbd pre: dummy post: veth
`)
	for _, args := range []string{
		"-D ext4", "-D fs-btrfs", "-D dummy a=1 b", "-D nic x=1", "-D e1000", "-Db e1000", "-D pci:v00008086d0000100Esv0sd0bc02sc00i00",
		"-D vfat a=1", "-Di vfat", "-D loop", "-D nbd", "-Di nbd", "-Da usb-storage absent nvme", "-D unix", "-D net-pf-10", "-q -D -- absent",
		"-R crc32c", "-R fs-ext4", "-R absent", "-D symbol:usb_register_driver",
	} {
		argv := append([]string{"-C", m.Roots.Top + "/a.conf", "-d", kernel.Tree, "-S", kernel.Release}, strings.Fields(args)...)
		reference := exec.Command(kmod, argv...)
		listing, _ := reference.Output()
		got, _, exit := runOn(m, argv...)
		if want := distinctLines(string(listing)); !slices.Equal(distinctLines(got), want) || exit != reference.ProcessState.ExitCode() {
			t.Errorf("modprobe %s: exit code %d and\n%skmod has %d and\n%s", args, exit, got, reference.ProcessState.ExitCode(), listing)
		}
	}
}

func distinctLines(s string) (lines []string) {
	for line := range strings.Lines(s) {
		if line = strings.TrimSpace(line); !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}

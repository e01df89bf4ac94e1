package lab

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/u-root/u-root/pkg/cpio"
)

// A Guest is a QEMU machine that runs one shell script on Debian's kernel, as root, with busybox.
// /proc, /sys, /dev (devtmpfs) and /run are mounted. Debian's udevadm is /ref/udevadm.
//
// The script has these functions:
//
//	section NAME     starts a part of the output
//	load MODULE...   loads modules one by one; $MODULES holds Guest.Modules
//	await COMMAND... repeats a command until it succeeds, for up to two minutes
//	coldplug         starts udevd, triggers all devices and settles
type Guest struct {
	Script   string
	Manager  Manager
	Modules  []string          // on disk with their dependencies, not loaded
	Files    map[string]string // content by path in the guest; a script is executable
	Programs map[string]string // the host's path by path in the guest; libraries come along
	Setup    func(Root)        // changes the tree last
	Hardware []string          // QEMU's arguments; see Disk and Card. The machine is a q35 unless they name one.
	Cmdline  string            // added to the kernel command line

	Udev  Suite // whose udevadm, rules and daemon the guest has; the host's if zero
	Linux Suite // whose kernel and modules it has; the host's if zero

	MemoryMiB int           // 512 if zero
	Timeout   time.Duration // 5 minutes if zero
	// CountInstructions gives the guest one CPU whose clock advances 1 ns for each instruction.
	CountInstructions bool
	// NoReference leaves /ref/udevadm and its libraries out.
	NoReference bool
	// Initramfs is booted instead of a tree made from the first six fields. It must print to the second
	// serial port, and end with the line "@@ end". Prelude helps with that.
	Initramfs string
	// Kernel is the image to boot with that Initramfs, if not that of Linux.
	Kernel string
	// Emulator is the QEMU for that Kernel, if not the one for x86. Hardware must then name the machine,
	// and attach what the Initramfs prints to, to the character device "report".
	Emulator string
}

// Output is what a script printed, to either stream, by section. What came before the first is under "".
// The kernel's console is under "console".
type Output map[string]string

// Lines returns the lines of a section that are not empty.
func (o Output) Lines(section string) []string {
	return strings.FieldsFunc(o[section], func(r rune) bool { return r == '\n' })
}

// Expect fails the test for each of the lines that a section lacks.
func (o Output) Expect(t testing.TB, section string, lines ...string) {
	t.Helper()
	got := o.Lines(section)
	missing := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(got, line) })
	if len(missing) > 0 {
		t.Errorf("section %q lacks:\n%s\nit has:\n%s", section, strings.Join(missing, "\n"), o[section])
	}
}

// Prelude defines a script's functions, and "report COMMAND...", which runs a command with its output
// going to the test and then ends the guest.
const Prelude = `
section() { printf '\n@@ %s\n' "$1"; }
load() { for module; do modprobe "$module"; done; }
await() {
	tries=1200
	until "$@" >/dev/null 2>&1; do
		tries=$((tries - 1)); [ $tries -gt 0 ] || { echo "gave up waiting for: $*"; return 1; }
		sleep 0.1
	done
}
coldplug() {
	udevd --daemon && udevadm trigger --type=subsystems --action=add &&
		udevadm trigger --type=devices --action=add && udevadm settle
}
report() { { ("$@"); section end; sleep 600; } </dev/null 2>&1 | { stty raw -echo <&1; cat; } 1<>/dev/ttyS1; }
`

// Init is the start of an /init for a tree that has busybox. It mounts the kernel's file systems and holds Prelude.
const Init = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev; mount -t tmpfs run /run
` + Prelude

// quickBoot leaves out waits and self-tests that cost seconds under emulation.
const quickBoot = "console=ttyS0 quiet panic=-1 cryptomgr.notests no_timer_check tsc=reliable " +
	"initcall_blacklist=init_kprobe_trace,tracer_init_tracefs,ftrace_check_for_weak_functions,crypto_kdf108_init " +
	"scsi_mod.scan=sync usb_storage.delay_use=0 "

// Boot runs a guest until its script ends. The script's exit status is ignored: assert on the output.
func Boot(t testing.TB, g Guest) Output {
	t.Helper()
	if testing.Short() {
		t.Skip("boots a guest")
	}
	if g.Initramfs == "" {
		g.Initramfs = g.root(t).Pack()
	}
	g.Initramfs = padded(t, g.Initramfs)
	console := filepath.Join(t.TempDir(), "console")
	program, args := g.command(t, console)
	ctx, stop := context.WithTimeout(context.Background(), cmp.Or(g.Timeout, 5*time.Minute))
	defer stop()
	qemu := emulator(ctx, t, program, args)
	var complaints bytes.Buffer
	qemu.Stderr = &complaints
	serial, err := qemu.StdoutPipe()
	check(t, err)
	check(t, qemu.Start())
	transcript, ended := readUntilEnd(bufio.NewReader(serial))
	cause := cmp.Or(ctx.Err(), os.ErrProcessDone)
	stop()
	_ = qemu.Wait() // It was killed, or its complaints are shown below.
	log, _ := os.ReadFile(console)
	if !ended {
		t.Fatalf("the guest did not finish: %v\n%s\nconsole:\n%s\noutput:\n%s", cause, &complaints, tail(string(log)), tail(transcript))
	}
	out := splitSections(transcript)
	out["console"] = string(log)
	return out
}

// padded returns a copy of an initramfs whose end does not matter. QEMU loads it at the top of memory, where a
// BIOS with many devices keeps their buffers, and the USB controller goes on writing to those.
func padded(t testing.TB, initramfs string) string {
	t.Helper()
	image, err := os.ReadFile(initramfs)
	check(t, err)
	archive := bytes.NewBuffer(append(image, make([]byte, -len(image)&3)...))
	// The kernel skips a file whose directory is missing, and needs no trailer.
	check(t, cpio.Newc.Writer(archive).WriteRecord(cpio.StaticFile("nowhere/padding", string(make([]byte, 256<<10)), 0o600)))
	path := filepath.Join(t.TempDir(), "padded")
	check(t, os.WriteFile(path, archive.Bytes(), 0o600))
	return path
}

func (g Guest) root(t testing.TB) Root {
	t.Helper()
	root := NewRoot(t)
	root.Udev, root.Linux = g.Udev, g.Linux
	root.Base()
	root.Install(g.Manager)
	root.Modules(g.Modules...)
	if !g.NoReference {
		root.Program("/ref/udevadm", g.Udev.Udev(t)+"/bin/udevadm")
	}
	for name, from := range g.Programs {
		root.Program(name, from)
	}
	for name, content := range g.Files {
		root.Write(name, content)
	}
	root.Write("/script", g.Script)
	root.Write("/init", Init+"MODULES="+quote(strings.Join(g.Modules, " "))+"\nreport . /script\n")
	if g.Setup != nil {
		g.Setup(root)
	}
	return root
}

func (g Guest) command(t testing.TB, console string) (program string, args []string) {
	t.Helper()
	if g.Kernel == "" {
		g.Kernel = g.Linux.Kernel(t).Image
	}
	args = []string{
		"-nodefaults", "-display", "none", "-no-reboot", "-m", strconv.Itoa(cmp.Or(g.MemoryMiB, 512)),
		"-kernel", g.Kernel, "-initrd", g.Initramfs, "-append", quickBoot + g.Cmdline,
		"-serial", "file:" + console,
	}
	if g.Emulator != "" { // Not "stdio": at the end of its input, a virtio port stops taking output.
		return g.Emulator, slices.Concat(args, []string{"-chardev", "file,id=report,path=/dev/stdout"}, g.Hardware)
	}
	args = append(args, "-serial", "stdio")
	if !slices.Contains(g.Hardware, "-machine") {
		args = append(args, "-machine", "q35,i8042=off")
	}
	if g.CountInstructions {
		args = append(args, "-icount", "shift=0,sleep=off")
	}
	return Tool(t, "qemu-system-x86_64", "qemu-system-x86"), append(args, g.Hardware...)
}

func readUntilEnd(serial *bufio.Reader) (transcript string, ended bool) {
	var text strings.Builder
	for {
		line, err := serial.ReadString('\n')
		if strings.TrimSpace(line) == "@@ end" {
			return text.String(), true
		}
		text.WriteString(line)
		if err != nil {
			return text.String(), false
		}
	}
}

func splitSections(transcript string) Output {
	// Each marker brings a newline of its own, the last one too.
	parts := strings.Split(strings.TrimSuffix(transcript, "\n"), "\n@@ ")
	out := Output{"": parts[0]}
	for _, part := range parts[1:] {
		name, text, _ := strings.Cut(part, "\n")
		out[name] += text
	}
	return out
}

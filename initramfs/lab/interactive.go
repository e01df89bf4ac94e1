package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// showsProgress reports whether a person is waiting, as under "./build.sh boot".
func showsProgress() bool { return os.Getenv("UDEVBOX_PROGRESS") == "1" }

// download fetches packages into dir. For a person, it says first what they are and how large, and then how far it is.
func (s Suite) download(t testing.TB, dir string, names []string) {
	t.Helper()
	if showsProgress() {
		var total int64
		for line := range strings.Lines(s.apt(t, dir, "apt-get", append([]string{"download", "--print-uris"}, names...)...)) {
			if words := strings.Fields(line); len(words) > 2 { // the address, the file, its size
				size, _ := strconv.ParseInt(words[2], 10, 64)
				total += size
			}
		}
		what := names[len(names)-1]
		if len(names) > 1 {
			what += fmt.Sprintf(" and %d packages that go with it", len(names)-1)
		}
		fmt.Fprintf(os.Stderr, "Fetching %s: %.1f MiB ", what, float64(total)/(1<<20))
		defer showDownload(dir, total)()
	}
	s.apt(t, dir, "apt-get", append([]string{"download"}, names...)...)
}

// showDownload prints each tenth of total that arrives in dir, until the returned function is called.
func showDownload(dir string, total int64) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for shown, ticks, last := int64(0), time.Tick(200*time.Millisecond), false; !last; {
			select {
			case <-ticks:
			case <-stopping:
				last = true
			}
			if tenths := 10 * sizeOfFiles(dir) / max(total, 1); tenths > shown {
				shown = tenths
				fmt.Fprintf(os.Stderr, " %d%%", 10*tenths)
			}
		}
		fmt.Fprintln(os.Stderr)
	}()
	return func() { close(stopping); <-stopped }
}

func sizeOfFiles(dir string) (size int64) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			size += info.Size()
		}
	}
	return size
}

// emulator returns the command for a QEMU from Tool. One that was only unpacked is told where its files are.
func emulator(ctx context.Context, t testing.TB, program string, args []string) *exec.Cmd {
	t.Helper()
	qemu := exec.CommandContext(ctx, program, args...)
	if _, bundle := locate(t, program); bundle != "" {
		plugins, _ := filepath.Glob(bundle + "/usr/lib/*/qemu")
		qemu.Env = append(os.Environ(), "QEMU_MODULE_DIR="+strings.Join(plugins, ""))
		qemu.Args = append(qemu.Args, "-L", bundle+"/usr/share/qemu", "-L", bundle+"/usr/share/seabios", "-L", "/usr/share/qemu")
	}
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return qemu
}

// QEMUDir returns a directory for PATH that has a qemu-system-x86_64, for commands that name it as a user would.
func QEMUDir(t testing.TB) string {
	t.Helper()
	qemu, dir := emulator(t.Context(), t, Tool(t, "qemu-system-x86_64", "qemu-system-x86"), nil), t.TempDir()
	script := "#!/bin/sh\nexec env"
	for _, word := range slices.Concat(qemu.Env[max(len(qemu.Env)-1, 0):], qemu.Args) { // The last variable is the one that was added.
		script += " " + quote(word)
	}
	writeScript(t, dir+"/qemu-system-x86_64", script+" \"$@\"\n")
	return dir
}

// Attach boots a guest's Initramfs with its second serial port on this process's terminal, and returns when the
// guest powers off. It returns what the kernel wrote to its console.
func Attach(t testing.TB, g Guest) (console string) {
	t.Helper()
	g.Initramfs = padded(t, g.Initramfs)
	file := filepath.Join(t.TempDir(), "console")
	program, args := g.command(t, file)
	args[slices.Index(args, "stdio")] = "mon:stdio" // Ctrl-C goes to the guest, and Ctrl-A X ends it.
	qemu := emulator(t.Context(), t, program, args)
	qemu.Stdin, qemu.Stdout, qemu.Stderr = os.Stdin, os.Stdout, os.Stderr
	check(t, qemu.Run())
	log, _ := os.ReadFile(file)
	return string(log)
}

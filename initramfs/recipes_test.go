package initramfs_test

import (
	"context"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// A recipe is a section of the manual with a block of commands that ends in a QEMU line, and a block that shows
// a session in that guest.
type recipe struct{ title, commands, session string }

func recipes(t *testing.T, page string) (all []recipe) {
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```.*?```console\n(.*?)```")
	for section := range strings.SplitSeq(string(read(t, "../docs/"+page)), "\n## ") {
		title, _, _ := strings.Cut(section, "\n")
		if match := blocks.FindStringSubmatch(section); match != nil && strings.Contains(match[1], "\nqemu-system-") {
			all = append(all, recipe{title, match[1], match[2]})
		} else if strings.Contains(section, "\nqemu-system-") {
			t.Errorf("%s: %q starts QEMU, but does not show what follows", page, title)
		}
	}
	if all == nil {
		t.Fatalf("%s has no recipe", page)
	}
	return all
}

func TestRecipesBootAsPrinted(t *testing.T) {
	all := append(recipes(t, "images.md"), recipes(t, "u-root.md")...)
	lab.Slow(t)
	for _, r := range all {
		t.Run(r.title, func(t *testing.T) {
			checkout := copyOfTheSource(t)
			follow(t, checkout, r)
			if image, err := os.Stat(checkout + "/dist/u-root.cpio.gz"); err == nil && image.Size() >= 40<<20 {
				t.Errorf("the image has %d MiB, and the page promises less than 40", image.Size()>>20)
			}
		})
	}
}

func TestBootCommand(t *testing.T) {
	lab.Slow(t)
	const tour = "enp2s0 52:54:00:00:00:01 e1000e\n/dev/disk/by-label/scratch -> /dev/vda\n"
	checkout := copyOfTheSource(t)
	follow(t, checkout, recipe{commands: "./build.sh boot", session: "four network cards...\n" + tour})
	follow(t, checkout, recipe{commands: "./build.sh boot --shell", session: tour + "/ # findfs LABEL=system\n/dev/nvme0n1p2\n/ # exit\n"})
}

func copyOfTheSource(t *testing.T) string {
	dir := t.TempDir()
	lab.Run(t, "sh", "-c", `umask 077; for entry in "$0"/*; do [ "$entry" = "$0/dist" ] || cp -R "$entry" "$1"; done`, lab.Source(t), dir)
	return dir
}

// prompts matches the prompts of busybox's shell and of u-root's.
const prompts = `(?m)^([/~] #|>) `

// follow runs a recipe's commands. It types each line of the session that starts with a prompt, and waits for
// each other line to be printed. "..." stands for any text. The commands must then end, and succeed.
func follow(t *testing.T, dir string, r recipe) {
	ctx, stop := context.WithTimeout(t.Context(), 20*time.Minute)
	defer stop()
	shell := exec.CommandContext(ctx, "sh", "-ec", "exec 2>&1\n"+r.commands)
	shell.Dir, shell.Env = dir, append(os.Environ(), "DIST=", "PATH="+lab.QEMUDir(t)+":"+os.Getenv("PATH"))
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	keys, err := shell.StdinPipe()
	must(t, err)
	output, err := shell.StdoutPipe()
	must(t, err)
	must(t, shell.Start())
	seen := screen{output: output}
	expect := func(pattern string) {
		if !seen.await(regexp.MustCompile(pattern)) {
			stop()
			t.Fatalf("%v before %q was printed:\n%s", shell.Wait(), pattern, seen.text())
		}
	}
	for line := range strings.Lines(r.session) {
		if prompt := regexp.MustCompile(prompts).FindString(line); prompt != "" {
			expect(prompts)
			_, err := io.WriteString(keys, strings.TrimSpace(line[len(prompt):])+"\r")
			must(t, err)
			// From now on the guest is up, and a wrong answer need not take twenty minutes to show.
			defer time.AfterFunc(3*time.Minute, stop).Stop()
		} else {
			words := regexp.QuoteMeta(strings.Join(strings.Fields(line), " "))
			expect(`(?m)^ *` + strings.NewReplacer(`\.\.\.`, ".*", " ", " +").Replace(words) + ` *\n`)
		}
	}
	seen.await(regexp.MustCompile(`\z.`)) // Nothing matches, so it reads to the end.
	if err := shell.Wait(); err != nil || strings.Contains(seen.text(), "cannot load") {
		t.Errorf("the commands ended with %v:\n%s", err, seen.text())
	}
	t.Log(seen.text())
}

// A screen is what a program has printed so far.
type screen struct {
	output  io.Reader
	printed []byte
	matched int // how much of the text is used up
}

func (s *screen) text() string {
	escapes := regexp.MustCompile(`\x1b(\[[0-9;?]*[a-zA-Z]|c)|\r`)
	return strings.ReplaceAll(escapes.ReplaceAllString(string(s.printed), ""), "\t", " ")
}

// await reads until the text after the last match has a pattern, and reports whether that came before the end.
func (s *screen) await(pattern *regexp.Regexp) bool {
	for buffer := make([]byte, 4096); ; {
		text := s.text()
		if at := pattern.FindStringIndex(text[min(s.matched, len(text)):]); at != nil {
			s.matched += at[1]
			return true
		}
		n, err := s.output.Read(buffer)
		if s.printed = append(s.printed, buffer[:n]...); err != nil {
			return false
		}
	}
}

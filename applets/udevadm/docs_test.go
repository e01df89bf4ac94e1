package udevadm

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// codeBlocks returns the fenced and the indented blocks of a Markdown page.
func codeBlocks(page string) (blocks []string) {
	for i, part := range strings.Split("\n"+page, "\n```") {
		if _, body, _ := strings.Cut(part, "\n"); i%2 == 1 {
			blocks = append(blocks, body+"\n")
			continue
		}
		for _, indented := range regexp.MustCompile(`(?m)^\n(?:    .*\n\n?)+`).FindAllString(part+"\n", -1) {
			blocks = append(blocks, strings.ReplaceAll(indented, "\n    ", "\n")[1:])
		}
	}
	return blocks
}

func readPage(t *testing.T, path string) string {
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestEveryRulesSampleInTheManualPassesVerify(t *testing.T) {
	startsWithRule := regexp.MustCompile(`^(#.*\n|\n)*([A-Z_]+(\{[^}]*\})?(==|!=|\+=|-=|:=)[ei]*"|[A-Z_]+(\{[^}]*\}="|="[^"]*",))`)
	pages, _ := filepath.Glob(lab.Source(t) + "/docs/*.md")
	d, count := newDesk(t), 0
	for _, path := range append(pages, lab.Source(t)+"/README.md") {
		for _, block := range codeBlocks(readPage(t, path)) {
			if !startsWithRule.MatchString(block) {
				continue
			}
			count++
			d.Write("/draft/70-sample.rules", block)
			if got, exit := d.run("verify", "--no-summary", "/draft/70-sample.rules"); exit != 0 {
				t.Errorf("%s:\n%s", filepath.Base(path), got)
			}
		}
	}
	if count < 8 {
		t.Errorf("only %d samples were found", count)
	}
}

// The page shows files with "$ cat", and then what verify and explain say about them.
func TestTheTroubleshootingPageShowsRealOutput(t *testing.T) {
	d, count := newBench(t), 0
	for _, block := range codeBlocks(readPage(t, lab.Source(t)+"/docs/troubleshooting.md")) {
		for _, step := range strings.Split("\n"+block, "\n$ ")[1:] {
			command, want, _ := strings.Cut(strings.TrimRight(step, "\n")+"\n", "\n")
			if path, isFile := strings.CutPrefix(command, "cat "); isFile {
				d.Write(path, want)
			} else if verb := strings.Fields(command)[1]; verb == "verify" || verb == "explain" || verb == "suggest" {
				command, filter, _ := strings.Cut(strings.Replace(command, "/dev/ttyUSB0", "c188:0", 1), " | ")
				if got, _ := d.run(strings.Fields(command)[1:]...); got != want && (filter == "" || !strings.Contains(got, want)) {
					t.Errorf("%s prints\n%sbut the page has\n%s", command, got, want)
				}
				count++
			}
		}
	}
	if count < 4 {
		t.Errorf("only %d commands were found", count)
	}
}

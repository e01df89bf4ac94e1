package snapshot

import (
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// released is what the first release's "udevadm snapshot" wrote for a made-up machine. It must never be edited.
func released(t *testing.T) string {
	content, err := os.ReadFile("testdata/first-release.umockdev")
	must(t, err)
	return string(content)
}

func TestASnapshotOfTheFirstReleaseOpensWhole(t *testing.T) {
	tree, err := load(t, released(t))
	must(t, err)
	again := save(t, tree, tree.Scan(nil)...)
	for block := range strings.SplitSeq(strings.TrimSpace(released(t)), "\n\n") {
		for line := range strings.SplitSeq(block, "\n") {
			if !strings.Contains("\n"+again, "\n"+line+"\n") {
				t.Errorf("the line %q is lost", line)
			}
		}
	}
	d, err := tree.FromID("b8:1")
	must(t, err)
	got := []string{
		d.DevPath(), d.Property("PARTNAME"), d.Attr("note"), d.Property("DEVLINKS"), d.Record().Properties.Get("ID_FS_LABEL_ENC"),
		d.Parent().Property("TAGS"), d.Parent().Property("CURRENT_TAGS"), d.Parent().Attr("device/model"), d.Ancestor("pci", "").Driver(),
	}
	want := []string{
		disk + "/sda1", "my data ", "größe\nzwei", "/dev/disk/by-uuid/1234-ABCD /dev/root", `EFI\x20x`,
		":old:systemd:", ":systemd:", "a \"b\"\t\\c  ", "ahci",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestSpacesAtTheEndsOfLinesChangeNothing(t *testing.T) {
	clean := strings.Replace(released(t), "my data \n", "my data\n", 1)
	read := func(source string) string {
		tree, err := load(t, source)
		must(t, err)
		return save(t, tree, tree.Scan(nil)...)
	}
	for name, source := range map[string]string{
		"every line":    strings.ReplaceAll(clean, "\n", "  \n"),
		"tabs and CRLF": strings.ReplaceAll(clean, "\n", "\t\r\n"),
		"one line":      strings.Replace(clean, "=partition\n", "=partition \n", 1),
	} {
		if diff := cmp.Diff(read(clean), read(source)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

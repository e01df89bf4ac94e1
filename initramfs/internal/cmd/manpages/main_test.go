package main

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestEveryWordOfTheHelpReachesThePage(t *testing.T) {
	if testing.Short() {
		t.Skip("builds udevbox")
	}
	groff, udevbox, mkimage, dir := lab.Tool(t, "groff", "groff-base"), lab.Binary(t), lab.Build(t, "./initramfs/cmd/mkimage"), t.TempDir()
	if !strings.HasPrefix(groff, "/usr/") {
		t.Skip("an unpacked groff cannot find its macros")
	}
	if err := run(udevbox, mkimage, dir); err != nil {
		t.Fatal(err)
	}
	pages, _ := collect(udevbox, mkimage)
	for _, p := range pages {
		render := exec.Command(groff, "-man", "-Tascii", "-P-cbou", "-rLL=300n", "-wall", filepath.Join(dir, p.name+".8"))
		var warnings strings.Builder
		render.Stderr = &warnings
		shown, err := render.Output()
		if err != nil || warnings.Len() > 0 {
			t.Errorf("%s: %v\n%s", p.name, err, &warnings)
		}
		words := append(strings.Fields(string(shown)), "Usage:", "Options:", "Examples:")
		for word := range strings.FieldsSeq(p.help) {
			if !slices.Contains(words, word) {
				t.Errorf("%s lacks %q", p.name, word)
			}
		}
	}
	for name := range strings.FieldsSeq("udevd udevadm-info netid scsi_id mkimage") {
		if !slices.ContainsFunc(pages, func(p page) bool { return p.name == "udevbox-"+name }) {
			t.Errorf("no page for %s", name)
		}
	}
}

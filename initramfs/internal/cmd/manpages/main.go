// Manpages writes a manual page for udevbox, for each of its applets and udevadm's verbs, and for the image builder.
// It takes them from --help, which the programs make from their option tables, so the two cannot disagree.
//
//	manpages UDEVBOX MKIMAGE DIR
package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

func main() {
	if len(os.Args) != 4 {
		fmt.Fprintln(os.Stderr, "Usage: manpages UDEVBOX MKIMAGE DIR")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "manpages:", err)
		os.Exit(1)
	}
}

// A page's name starts with "udevbox", since udev, kmod and util-linux own the applets' plain names.
type page struct {
	name, help string
	parent     string // the page that lists this one
}

func run(udevbox, mkimage, dir string) error {
	version, err := output(udevbox, "--version")
	if err != nil {
		return err
	}
	pages, err := collect(udevbox, mkimage)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, p := range pages {
		var related []string
		for _, other := range pages {
			if other.parent == p.name || other.name == p.parent {
				related = append(related, other.name)
			}
		}
		text := roff(p.name, strings.TrimSpace(version), p.help, related)
		if err := os.WriteFile(filepath.Join(dir, p.name+".8"), []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func collect(udevbox, mkimage string) (pages []page, err error) {
	add := func(name, parent, program string, args ...string) (help string) {
		if err == nil {
			help, err = output(program, append(args, "--help")...)
			pages = append(pages, page{name: name, help: help, parent: parent})
		}
		return help
	}
	for _, applet := range listed(add("udevbox", "", udevbox), "Applets") {
		help := add("udevbox-"+applet, "udevbox", udevbox, applet)
		for _, verb := range listed(help, "Verbs") {
			add("udevbox-"+applet+"-"+verb, "udevbox-"+applet, udevbox, applet, verb)
		}
	}
	add("udevbox-mkimage", "udevbox", mkimage)
	return pages, err
}

// listed returns the terms in those paragraphs of a help text that start with a word.
func listed(help, word string) (terms []string) {
	for paragraph := range strings.SplitSeq(help, "\n\n") {
		if strings.HasPrefix(paragraph, word) {
			for _, item := range items(strings.Split(paragraph, "\n")[1:]) {
				terms = append(terms, strings.Fields(strings.ReplaceAll(item.term, ",", " "))...)
			}
		}
	}
	slices.Sort(terms)
	return slices.Compact(terms)
}

// output runs a program with no udev.conf, so that the pages say nothing of the build host's.
func output(program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.Stderr = []string{"UDEV_CONFIG_FILE=" + os.DevNull}, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", cmd, err)
	}
	return string(out), nil
}

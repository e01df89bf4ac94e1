// Package blkid is the blkid and findfs applets, which take the options of util-linux's and print the same.
// They keep no cache: every answer comes from the devices.
package blkid

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/probe"
)

// The exit codes of blkid.
const (
	exitFound    = 0
	exitNotFound = 2
	exitUsage    = 4
	exitClash    = 8
)

// Main runs blkid and returns its exit code.
func Main(args []string) int { return run(cli.Host(), args) }

func run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(blkidCommand(), cli.About{}, args)
	if done {
		return exit
	}
	r, err := readRequest(&line)
	if err != nil {
		p.Fail("blkid", err.Error())
		return exitUsage
	}
	s := &search{process: p}
	switch {
	case line.Has("old-version"):
		p.Print(cli.About{}.VersionLine())
		return exitFound
	case line.Has("list-filesystems"):
		p.Print(strings.Join(probe.Types(), "\n"), "\n")
		return exitFound
	case line.Has("garbage-collect"): // There is no cache to clean.
		return exitFound
	}
	paths := slices.DeleteFunc(slices.Clone(line.Operands), func(path string) bool { return !s.exists(path) })
	switch out := (&printer{process: p, style: r.style}); {
	case len(paths) == 0 && len(line.Operands) > 0:
		exit = exitNotFound
	case r.lowLevel:
		exit = s.probeEach(paths, r, out)
		out.finish()
	case r.resolve:
		if node := s.resolve(r.token); node != "" {
			p.Print(node, "\n")
			return exitFound
		}
		exit = exitNotFound
	default:
		exit = s.list(paths, r, out)
		out.finish()
	}
	// A search that succeeded has no need to say which other devices it could not read.
	if exit != exitFound || r.token.Name == "" {
		s.report("blkid")
	}
	return exit
}

// list prints the usual tags of the given paths, or else of all block devices.
func (s *search) list(paths []string, r *request, out *printer) int {
	s.scanning = len(paths) == 0
	switch {
	case r.firstOnly:
		paths = append(paths, s.nodes(byPreference)...)
	case s.scanning:
		paths = s.nodes(byName)
	}
	exit := exitNotFound
	for _, path := range paths {
		tags := s.usualTags(path)
		if len(tags) == 0 || r.token.Name != "" && !slices.Contains(tags, r.token) {
			continue
		}
		out.print(path, tags)
		if exit = exitFound; r.firstOnly {
			break
		}
	}
	return exit
}

// probeEach prints every tag of each path, and stops at the first that holds nothing.
func (s *search) probeEach(paths []string, r *request, out *printer) int {
	options := r.options
	options.Sys, options.Dev = s.process.Roots.Sys, s.process.Roots.Dev
	for _, path := range paths {
		tags, err := probe.Path(path, options)
		if !r.withEntry {
			tags = slices.DeleteFunc(tags, func(tag probe.Tag) bool { return strings.HasPrefix(tag.Name, entryPrefix) })
		}
		var clash *probe.Clash
		switch {
		case errors.As(err, &clash) && r.style.format == "udev":
			out.printClash(clash)
			return exitClash
		case clash != nil:
			s.note(path, err)
			return exitClash
		case err != nil:
			s.note(path, err)
			return exitNotFound
		case len(tags) == 0:
			return exitNotFound
		}
		out.print(path, tags)
	}
	return exitFound
}

func (s *search) exists(path string) bool {
	err := unix.Access(path, unix.F_OK)
	if err != nil {
		s.note(path, err)
	}
	return err == nil
}

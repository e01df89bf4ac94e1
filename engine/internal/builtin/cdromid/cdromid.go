// Package cdromid is the cdrom_id helper, which reads what an optical drive can do and what disc it holds.
package cdromid

import (
	"time"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

var command = getopt.Command{
	Name:  "cdrom_id",
	Usage: "[OPTION...] DEVICE",
	About: "Print the abilities of an optical drive and the state of its disc as KEY=VALUE lines.",
	Options: []getopt.Option{
		{Name: "lock-media", Short: 'l', Help: "Lock the tray, so that its button sends an event"},
		{Name: "unlock-media", Short: 'u', Help: "Unlock the tray"},
		{Name: "eject-media", Short: 'e', Help: "Eject the disc"},
		{Name: "debug", Short: 'd', Help: "Report each command that fails"},
	},
	Examples: "cdrom_id /dev/sr0\ncdrom_id --eject-media /dev/sr0",
}

// Requests and values from linux/cdrom.h.
const (
	clearOptions, driveStatus, lockDoor, getCapability = 0x5321, 0x5326, 0x5329, 0x5331

	optionLock   = 8
	currentSlot  = 1<<31 - 1
	statusDiscOK = 4
)

type drive interface {
	sgio.Target
	Control(request, arg uintptr) (int, error)
}

// Main returns 1 if the node cannot be opened or is no optical drive.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	if len(line.Operands) == 0 {
		ident.NoDevice(p, &command)
		return 1
	}
	if line.Has("debug") {
		p.Log = p.Log.At(logger.Debug)
	}
	node, ok := ident.Open(p, line.Operands[0], 3*time.Second)
	if !ok {
		return 1
	}
	defer node.Close()
	// With no timeout of its own a command gets the kernel's, which leaves a disc time to spin up.
	return report(p, &sgio.Device{Node: node}, &line)
}

func report(p *builtin.Program, d drive, line *getopt.Line) int {
	capabilities, err := d.Control(getCapability, 0)
	if err != nil {
		p.Log.Debug("not an optical drive: ", err.Error())
		return 1
	}
	s := survey{drive: d, log: p.Log}
	s.addCapabilities(capabilities)
	s.run()
	if !p.DryRun {
		s.moveTray(line)
	}
	s.export(p)
	return 0
}

func (s *survey) moveTray(line *getopt.Line) {
	if s.hasDisc && line.Has("lock-media") {
		s.setLock(1)
	}
	if s.hasDisc && line.Has("unlock-media") {
		s.setLock(0)
	}
	if line.Has("eject-media") {
		s.setLock(0)
		s.ask(sgio.Command{opStartStop, 4: 2}, 0)
	}
}

func (s *survey) setLock(state uintptr) {
	// Left to itself, the kernel works the lock whenever the node is opened or closed.
	if _, err := s.drive.Control(clearOptions, optionLock); err != nil {
		s.log.Debug("cannot take over the tray's lock: ", err.Error())
	}
	if _, err := s.drive.Control(lockDoor, state); err != nil {
		s.log.Debug("cannot work the tray's lock: ", err.Error())
	}
}

func (s *survey) export(p *builtin.Program) {
	p.Export("ID_CDROM", "1")
	exportProfiles(p, "ID_CDROM_", s.profiles)
	if s.hasDisc {
		p.Export("ID_CDROM_MEDIA", "1")
		exportProfiles(p, "ID_CDROM_MEDIA_", []profile{s.disc})
	}
	if s.state != "" {
		p.Export("ID_CDROM_MEDIA_STATE", s.state)
	}
	count := func(name string, n uint64) {
		if n > 0 {
			ident.ExportNumber(p, "ID_CDROM_MEDIA_"+name, n)
		}
	}
	count("SESSION_NEXT", s.nextSession)
	count("SESSION_COUNT", s.sessions)
	count("SESSION_LAST_OFFSET", s.lastSessionOffset)
	count("TRACK_COUNT", s.tracks)
	count("TRACK_COUNT_AUDIO", s.audioTracks)
	count("TRACK_COUNT_DATA", s.dataTracks)
}

// Package scsiid is the scsi_id helper, which reads the unique identifier of a SCSI logical unit.
package scsiid

import (
	"errors"
	"time"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

var command = getopt.Command{
	Name:  "scsi_id",
	Usage: "[OPTION...] DEVICE",
	About: "Print the unique identifier of a SCSI device. Only an allowed device is asked for it.",
	Options: []getopt.Option{
		{Name: "device", Short: 'd', Value: "DEVICE", Help: "The node to ask"},
		{Name: "config", Short: 'f', Value: "FILE", Help: "Options by vendor and model, in place of scsi_id.config"},
		{Name: "page", Short: 'p', Value: "PAGE", Help: "Read only page 0x80, 0x83 or pre-spc3-83"},
		{Name: "sg-version", Short: 's', Value: "3|4", Help: "The version of SG_IO to try first"},
		{Name: "allowlisted", Short: 'g', Help: "Allow the device (also --whitelisted)"},
		{Name: "denylisted", Short: 'b', Help: "Deny the device, as is the default (also --blacklisted)"},
		{Name: "whitelisted"},
		{Name: "blacklisted"},
		{Name: "replace-whitespace", Short: 'u', Help: "Turn white space and unsafe characters into _"},
		{Name: "export", Short: 'x', Help: "Print all that is known as KEY=VALUE lines"},
		{Name: "verbose", Short: 'v', Help: "Report each command that fails"},
	},
	Examples: "scsi_id -g -u /dev/sda\nscsi_id --export --allowlisted --page=0x80 --device=/dev/sg0",
}

type settings struct {
	device, config, page                        string
	allowed, version4, replace, export, verbose bool
}

func (s *settings) apply(line getopt.Line) error {
	for _, option := range line.Options {
		switch value := option.Value; option.Name {
		case "device":
			s.device = value
		case "config":
			s.config = value
		case "page":
			if value != pageSerial && value != pageDesignators && value != pageBeforeSPC3 {
				return errors.New("unknown page \"" + value + "\"; choose from 0x80, 0x83, pre-spc3-83")
			}
			s.page = value
		case "sg-version":
			if value != "3" && value != "4" {
				return errors.New("unknown SG version \"" + value + "\"; choose 3 or 4")
			}
			s.version4 = value == "4"
		case "allowlisted", "whitelisted":
			s.allowed = true
		case "denylisted", "blacklisted":
			s.allowed = false
		case "replace-whitespace":
			s.replace = true
		case "export":
			s.export = true
		case "verbose":
			s.verbose = true
		}
	}
	if s.device == "" && len(line.Operands) > 0 {
		s.device = line.Operands[0]
	}
	return nil
}

// Main returns 1 if the device is denied or does not answer, or if without --export it has no identifier.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	s, entries, ok := configure(p, line)
	if !ok {
		return 1
	}
	node, ok := ident.Open(p, s.device, 4*time.Second)
	if !ok {
		return 1
	}
	defer node.Close()
	return report(p, &sgio.Device{Node: node, Timeout: 5 * time.Second, Version4: s.version4}, s, entries)
}

// configure puts the command line over the general options of the system's file.
// The entries for single models come from the file that these two settle on.
func configure(p *builtin.Program, line getopt.Line) (s settings, entries []entry, ok bool) {
	system := p.Roots.Etc("scsi_id.config")
	if entries, ok = readConfig(p.Log, system); !ok {
		return s, nil, false
	}
	for i := range entries {
		if entries[i].vendor == "" {
			_ = s.apply(entries[i].options) // parseConfig has checked them.
			break
		}
	}
	if err := s.apply(line); err != nil {
		p.Log.Error(err.Error())
		return s, nil, false
	}
	if s.device == "" {
		ident.NoDevice(p, &command)
		return s, nil, false
	}
	if s.verbose {
		p.Log = p.Log.At(logger.Debug)
	}
	if s.config != "" && s.config != system {
		entries, ok = readConfig(p.Log, s.config)
	}
	return s, entries, ok
}

func report(p *builtin.Program, target sgio.Target, s settings, entries []entry) int {
	u := unit{target: target, log: p.Log}
	if !u.readStandard() {
		return 1
	}
	vendor, model := ident.Name(u.vendor), ident.Name(u.model)
	if e := match(entries, vendor, model); e != nil {
		own := s
		_ = own.apply(e.options) // parseConfig has checked them.
		s.allowed, s.page = own.allowed, own.page
	}
	if !s.allowed {
		p.Log.Debug("the device is not allowed; see --allowlisted")
		return 1
	}
	u.readSerial(s.page, s.export)
	switch {
	case s.export:
		u.export(p, vendor, model)
	case u.serial == "":
		return 1
	case s.replace:
		ident.Println(p, ident.Name(u.serial))
	default:
		ident.Println(p, text.OneLine(u.serial))
	}
	return 0
}

func (u *unit) kind() string {
	const zonedDisk = 0x14 // For usb_id it is "generic", as in systemd.
	if u.peripheral == zonedDisk {
		return "zbc"
	}
	return ident.SCSIType(uint64(u.peripheral))
}

func (u *unit) export(p *builtin.Program, vendor, model string) {
	p.Export("ID_SCSI", "1")
	p.Export("ID_VENDOR", vendor)
	p.Export("ID_VENDOR_ENC", text.Encode(u.vendor))
	p.Export("ID_MODEL", model)
	p.Export("ID_MODEL_ENC", text.Encode(u.model))
	p.Export("ID_REVISION", ident.Name(u.revision))
	p.Export("ID_TYPE", u.kind())
	if u.serial != "" {
		p.Export("ID_SERIAL", ident.Name(u.serial))
		p.Export("ID_SERIAL_SHORT", ident.Name(u.shortSerial))
	}
	if u.wwn != "" {
		const digits = 16
		p.Export("ID_WWN", "0x"+ident.Truncate(u.wwn, digits))
		if len(u.wwn) > digits {
			p.Export("ID_WWN_VENDOR_EXTENSION", "0x"+ident.Truncate(u.wwn[digits:], digits))
		}
		p.Export("ID_WWN_WITH_EXTENSION", "0x"+ident.Truncate(u.wwn, 2*digits))
	}
	if u.portGroup != "" {
		p.Export("ID_TARGET_PORT", u.portGroup)
	}
	if u.unitSerial != "" && ident.Printable(u.unitSerial) {
		p.Export("ID_SCSI_SERIAL", u.unitSerial)
	}
}

package netid

import (
	"errors"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/naming"
)

// builtinSettings is what the built-in 99-default.link says of hardware, besides NamePolicy=.
const builtinSettings = "AlternativeNamesPolicy=database onboard slot path mac\nMACAddressPolicy=persistent\n"

// pin prints a link file for each chosen interface. Unless they were asked for, virtual ones are passed over.
func (r *report) pin(asked bool) int {
	owners := map[string]int{}
	for _, devPath := range r.tree.Members("net") {
		v := r.previewer.Preview(devPath, r.scheme)
		for _, match := range identities(&v) {
			owners[match]++
		}
	}
	host, exit, separator := roots.Host(), 0, ""
	for _, devPath := range r.chosen {
		v := r.previewer.Preview(devPath, r.scheme)
		if v.Device.Parent() == nil && !asked {
			continue
		}
		name := presentName(&v)
		file, err := r.pinFile(&v, owners)
		if err != nil {
			r.log.Warn("cannot pin ", name, ": ", err.Error())
			exit = exitFindings
			continue
		}
		r.Print(separator, "# ", host.Etc("systemd/network/"+pinName(name)), "\n", file)
		separator = "\n"
	}
	return exit
}

func pinName(iface string) string { return "00-pin-" + iface + ".link" }

func (r *report) pinFile(v *netnames.Preview, owners map[string]int) (string, error) {
	name := presentName(v)
	if !naming.ValidName(name, false) {
		return "", errors.New("a link file cannot give that name")
	}
	if v.File != "" && rawfs.Base(v.File) < pinName(name) {
		return "", errors.New(v.File + " would still come first; set Name= there")
	}
	for _, match := range identities(v) {
		if owners[match] == 1 {
			settings, err := r.settings(v.File)
			return "[Match]\n" + match + "\n" + hardwareOnly(v) + "\n[Link]\nName=" + name + "\n" + settings, err
		}
	}
	return "", errors.New("it has neither a permanent address nor a path of its own")
}

// identities returns the [Match] lines that would find an interface again under any scheme, the best first.
func identities(v *netnames.Preview) []string {
	if v.Device.Parent() == nil {
		return nil
	}
	var lines []string
	// A scheme gives a MAC name only for a permanent address of six bytes.
	if address := v.Device.Attr("address"); v.Names.ByKind[naming.MAC] != "" && address != "00:00:00:00:00:00" {
		lines = append(lines, "PermanentMACAddress="+address)
	}
	if path := v.Device.Property("ID_PATH"); path != "" {
		lines = append(lines, "Path="+strings.Map(plainOrWildcard, path))
	}
	return lines
}

// hardwareOnly returns the [Match] lines that keep out a VLAN, a bridge or a switch port, which may report
// a card's permanent address or path as its own.
func hardwareOnly(v *netnames.Preview) (lines string) {
	if devType := v.Device.DevType(); devType != "" {
		lines = "Type=" + strings.Map(plainOrWildcard, devType) + "\n"
	} else if v.Device.Attr("type") == "1" {
		lines = "Type=ether\n"
	}
	// Only virtual Ethernet has a kind. InfiniBand, CAN and modems have one in hardware too.
	if v.Names.Prefix == "en" {
		lines += "Kind=!*\n"
	}
	return lines
}

func plainOrWildcard(c rune) rune {
	if c < 127 && (text.IsAlnum(byte(c)) || strings.ContainsRune("-_.:+@", c)) {
		return c
	}
	return '?'
}

// settings returns what a link file and its drop-ins say, without their matches and names.
// Only one file applies to an interface, so a pin must carry on what the file that it displaces did.
func (r *report) settings(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	file := conffile.File{Path: path}
	if strings.HasPrefix(path, "<built-in>/") {
		file.Builtin = "[Link]\n" + builtinSettings
	}
	dropIns, _ := conffile.List(r.tree.Roots.Search("systemd/network/"+rawfs.Base(path)+".d"), ".conf") // Loading has warned.
	var kept strings.Builder
	written := "[Link]"
	for _, source := range append([]conffile.File{file}, dropIns...) {
		content, err := source.Text()
		if err != nil {
			return "", errors.New(source.Path + ": " + err.Error())
		}
		section := ""
		for _, line := range logicalLines(content) {
			key, _, _ := strings.Cut(line, "=")
			switch key = text.Trim(key); {
			case line[0] == '[':
				if section = line; section != "[Link]" && section != "[Match]" {
					written = "" // Each [SR-IOV] section stands for itself.
				}
			case section == "" || section == "[Match]" || section == "[Link]" && (key == "Name" || key == "NamePolicy"):
			default:
				if written != section {
					written = section
					kept.WriteString("\n" + section + "\n")
				}
				kept.WriteString(line + "\n")
			}
		}
	}
	return kept.String(), nil
}

// logicalLines drops comments and empty lines, and joins each line that ends in a backslash to the next.
func logicalLines(content string) []string {
	var lines []string
	var joined []byte
	for line := range strings.SplitSeq(content+"\n", "\n") {
		if line = text.Trim(line); line != "" && (line[0] == '#' || line[0] == ';') {
			continue
		}
		joined = append(joined, line...)
		if backslashes := len(line) - len(strings.TrimRight(line, `\`)); backslashes%2 == 1 {
			joined[len(joined)-1] = ' '
			continue
		}
		if line = text.Trim(string(joined)); line != "" {
			lines = append(lines, line)
		}
		joined = joined[:0]
	}
	return lines
}

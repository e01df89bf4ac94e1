package blkid

import (
	"errors"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/probe"
)

func blkidCommand() *getopt.Command {
	return &getopt.Command{
		Name: "blkid", Usage: "[OPTION]... [DEVICE|IMAGE]...",
		About: "Show the type, label and UUID of block devices or image files; of all block devices if none is named.\n" +
			"The exit code is 0 if something was found, 2 if not, 4 for a wrong use, and 8 if -p meets a clash.",
		Options: []getopt.Option{
			{Name: "output", Short: 'o', Value: "FORMAT", Help: "Print as full, value, device, export, udev or json"},
			{Name: "match-tag", Short: 's', Value: "TAG", Help: "Show only this tag; may be repeated"},
			{Name: "match-token", Short: 't', Value: "TAG=VALUE", Help: "Show only devices that have this tag"},
			{Name: "list-one", Short: 'l', Help: "With -t, show only the best match"},
			{Name: "label", Short: 'L', Value: "LABEL", Help: "Print the device that has this label"},
			{Name: "uuid", Short: 'U', Value: "UUID", Help: "Print the device that has this UUID"},
			{Name: "no-encoding", Short: 'd', Help: "Print bytes that are not printable ASCII as they are"},
			{Name: "list-filesystems", Short: 'k', Help: "List the known types"},
			{Name: "probe", Short: 'p', Help: "Show every tag, such as versions, sizes and partition entries"},
			{Name: "offset", Short: 'O', Value: "SIZE", Help: "With -p, start this far in, such as 1MiB"},
			{Name: "size", Short: 'S', Value: "SIZE", Help: "With -p, take the volume to be this long"},
			{Name: "hint", Short: 'H', Value: "session_offset=BYTES", Help: "With -p, read the disc's session that starts there"},
			{Name: "usages", Short: 'u', Value: "LIST", Help: "With -p, look only for these of filesystem,raid,crypto,other; noLIST inverts"},
			{Name: "match-types", Short: 'n', Value: "LIST", Help: "With -p, look only for these types; noLIST inverts"},
			{Name: "no-part-details", Short: 'D', Help: "With -p, leave out the partition's entry"},
			{Name: "cache-file", Short: 'c', Value: "FILE", Help: "Ignored, as there is no cache"},
			{Name: "write-cache", Short: 'w', Value: "FILE"},
			{Name: "garbage-collect", Short: 'g'},
			{Name: "info", Short: 'i'},
			{Name: "old-version", Short: 'v'},
		},
		Examples: "blkid\nblkid -o value -s UUID /dev/sda2\nblkid -o device -t TYPE=crypto_LUKS\nblkid -p -O 1MiB disk.img",
	}
}

// request is what a command line asks for.
type request struct {
	style style
	// token is the tag to search for, if it has a name.
	token probe.Tag
	// resolve prints only the one device that token stands for.
	resolve, firstOnly bool
	// lowLevel is -p, to which the rest applies.
	lowLevel, withEntry bool
	options             probe.Options
}

func readRequest(line *getopt.Line) (*request, error) {
	r := &request{firstOnly: line.Has("list-one"), lowLevel: line.Has("probe"), withEntry: !line.Has("no-part-details")}
	r.style = style{format: "full", shown: line.All("match-tag"), raw: line.Has("no-encoding")}
	for _, given := range line.Options {
		if err := r.take(given); err != nil {
			return nil, err
		}
	}
	switch {
	case line.Has("usages") && line.Has("match-types"):
		return nil, errors.New("--usages and --match-types cannot be combined")
	case r.lowLevel && len(line.Operands) == 0:
		return nil, errors.New("--probe needs a device or an image")
	case r.firstOnly && r.token.Name == "":
		return nil, errors.New("--list-one needs --match-token")
	case r.firstOnly && r.style.format == "device" && len(line.Operands) == 0:
		r.resolve = r.resolve || r.token.Name == "LABEL" || r.token.Name == "UUID"
	}
	return r, nil
}

func (r *request) take(given getopt.Given) (err error) {
	switch value := given.Value; given.Name {
	case "info":
		return errors.New("option -i (--info) is not supported; a disk's I/O limits are in /sys/block/NAME/queue")
	case "output":
		formats := []string{"full", "value", "device", "export", "udev", "json"}
		if r.style.format = value; value == "list" {
			return errors.New(`the output format "list" is not supported; "udevadm list disks" shows such a table`)
		} else if !slices.Contains(formats, value) {
			return errors.New(cli.Unknown("output format", value, formats))
		}
	case "label", "uuid":
		r.token, r.resolve = probe.Tag{Name: strings.ToUpper(given.Name), Value: value}, true
	case "match-token":
		if r.token.Name != "" {
			return errors.New("only one tag can be searched for")
		}
		var ok bool
		if r.token, ok = parseToken(value); !ok {
			return errors.New("--match-token needs TAG=VALUE, not " + strconv.Quote(value))
		}
	case "offset":
		r.options.Offset, err = parseSize(value)
	case "size":
		r.options.Size, err = parseSize(value)
	case "hint":
		name, number, _ := strings.Cut(value, "=")
		if name != "session_offset" {
			return errors.New(cli.Unknown("hint", name, []string{"session_offset"}))
		}
		r.options.HasSession = true
		r.options.Session, err = parseSize(text.Unquote(number))
	case "usages", "match-types":
		r.options.Filter, err = parseFilter(value, given.Name == "usages")
	}
	if err != nil {
		return errors.New("--" + given.Name + ": " + err.Error())
	}
	return nil
}

// parseToken reads TAG=VALUE. The value may be in quotes, as in fstab.
func parseToken(s string) (probe.Tag, bool) {
	name, value, _ := strings.Cut(s, "=")
	value = text.Unquote(value)
	return probe.Tag{Name: name, Value: value}, name != "" && value != ""
}

// parseSize reads a number of bytes. K and KiB mean 1024, KB means 1000, and so on up to E.
func parseSize(s string) (uint64, error) {
	if n, err := strconv.ParseUint(s, 0, 63); err == nil {
		return n, nil
	}
	unit := strings.ToUpper(strings.TrimLeft(s, "0123456789"))
	n, err := strconv.ParseUint(s[:len(s)-len(strings.TrimLeft(s, "0123456789"))], 10, 63)
	for _, prefix := range []string{"K", "M", "G", "T", "P", "E"} {
		factor := uint64(1024)
		if len(unit) == 2 {
			factor = 1000
		}
		var overflow uint64
		if overflow, n = bits.Mul64(n, factor); err != nil || overflow != 0 {
			break
		} else if unit == prefix || unit == prefix+"B" || unit == prefix+"IB" {
			return n, nil
		}
	}
	return 0, errors.New(strconv.Quote(s) + " is not a size such as 4096 or 1MiB")
}

// parseFilter reads a list of usages or types. "no" before it makes it the list of those to leave out.
func parseFilter(list string, byUsage bool) (func(name, usage string) bool, error) {
	list, inverted := strings.CutPrefix(list, "no")
	words, usages := strings.Split(list, ","), []string{"filesystem", "raid", "crypto", "other"}
	for _, word := range words {
		if byUsage && !slices.Contains(usages, word) {
			return nil, errors.New(cli.Unknown("usage", word, usages))
		}
	}
	if list == "" {
		return nil, errors.New("the list is empty")
	}
	return func(name, usage string) bool {
		if byUsage {
			name = usage
		}
		return slices.Contains(words, name) != inverted
	}, nil
}

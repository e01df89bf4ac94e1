package udevadm

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/udevadm/internal/survey"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/glob"
)

// diskPatience is how long a disk may hold up a list.
const diskPatience = 3 * time.Second

func listCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... [disks|net|usb|pci|serial|input|missing]...",
		About: "List what the machine has. With no topic, show disks, interfaces and missing drivers on one screen.\n" +
			"It changes nothing, and needs neither the daemon nor the database.",
		Options: []getopt.Option{
			{Name: "json", Value: "[STYLE]", Help: "Print JSON: short (the default), pretty or off"},
			{Name: "snapshot", Value: "FILE", Help: "Read devices from a snapshot"},
			{Name: "probe-for-parent"}, // See survey.Helper.
		},
		Examples: `udevadm list
udevadm list --json=pretty disks`,
	}
}

func runList(p *cli.Process, line getopt.Line) error {
	if line.Has("probe-for-parent") {
		survey.Serve(1, &p.Roots, line.Operands)
		return nil
	}
	style, wantsJSON := line.Lookup("json")
	if style != "" {
		if _, err := choiceOption(p, line, "json", "", "pretty", "short", "off"); err != nil {
			return err
		}
	}
	topics := line.Operands
	for _, topic := range topics {
		if !slices.Contains(survey.Topics(), topic) {
			return errors.New(cli.Unknown("topic", topic, survey.Topics()))
		}
	}
	if len(topics) == 0 {
		topics = []string{"disks", "net", "missing"}
	}
	tree, done, err := openDevices(p, line)
	if err != nil {
		return err
	}
	defer done()
	lists := make([]survey.List, len(topics))
	for i, topic := range topics {
		lists[i] = survey.Take(tree, topic, diskProber(p, line))
	}

	locale := cmp.Or(p.Getenv("LC_ALL"), p.Getenv("LC_CTYPE"), p.Getenv("LANG"))
	switch pen := survey.NewPen(glob.MatchFold("*.utf*8*", locale)); {
	case wantsJSON && style != "off":
		p.Print(listsAsJSON(style == "pretty", lists), "\n")
	case len(line.Operands) == 0:
		p.Print(pen.Overview(lists))
	default:
		drawn := make([]string, len(lists))
		for i, list := range lists {
			drawn[i] = pen.Whole(list)
		}
		p.Print(strings.Join(drawn, "\n"))
	}
	return nil
}

func diskProber(p *cli.Process, line getopt.Line) survey.Prober {
	if line.Has("snapshot") { // Nodes of the same names are other disks here.
		return nil
	}
	helper := survey.Helper{
		Program: p.Roots.Proc + "/self/exe", Args: []string{"udevadm", "list", "--probe-for-parent"},
		Roots: &p.Roots, Patience: diskPatience,
	}
	return helper.Probe
}

func listsAsJSON(style jsonStyle, lists []survey.List) string {
	var pairs []string
	for _, list := range lists {
		pairs = append(pairs, list.Topic, cmp.Or(itemsAsJSON(style, list.Items), "[]"))
	}
	return style.object(pairs...)
}

func itemsAsJSON(style jsonStyle, items []*survey.Item) string {
	objects := make([]string, len(items))
	for i, item := range items {
		var pairs []string
		for _, fact := range item.Facts.Pairs() {
			value := jsonString(fact.Value)
			switch fact.Key {
			case "size":
				value = fact.Value
			case "mountpoints":
				points := strings.Split(fact.Value, "\x00")
				for at, point := range points {
					points[at] = jsonString(point)
				}
				value = style.array(points)
			}
			pairs = append(pairs, fact.Key, value)
		}
		objects[i] = style.object(append(pairs, "children", itemsAsJSON(style, item.Children))...)
	}
	return style.array(objects)
}

package naming

import (
	"path"
	"strings"
)

// nameByDevicetree takes the onboard name from an alias, such as "ethernet1", for the interface's node.
func (n *namer) nameByDevicetree(parent Device) {
	wireless := n.prefix.text == "wl" && n.Has(DevicetreeWLAN)
	if !n.Has(DevicetreeAliases) || n.prefix.text != "en" && !wireless {
		return
	}
	var node Device
	if n.Has(DevicetreePorts) {
		node = n.iface.Follow("of_node")
	}
	if node == nil {
		if node = parent.Follow("of_node"); node == nil {
			return
		}
	}
	n.miss("no devicetree alias points to its node", node, "", Onboard)
	top := node.Devicetree()
	if top == nil {
		return
	}
	target, isInside := strings.CutPrefix(node.DevPath(), top.DevPath()+"/")
	if aliases := top.Follow("aliases"); aliases != nil && isInside {
		if !wireless || !n.nameByAlias(aliases, "wifi", "/"+target) {
			n.nameByAlias(aliases, "ethernet", "/"+target)
		}
	}
}

// nameByAlias reports whether an alias that starts with stem points to target, even if it gave no name.
func (n *namer) nameByAlias(aliases Device, stem, target string) bool {
	// Of several aliases for one node the lowest counts, whatever the order of the directory.
	alias := ""
	for _, name := range aliases.List(".") {
		if !strings.HasPrefix(name, stem) || alias != "" && (len(name) > len(alias) || len(name) == len(alias) && name > alias) {
			continue
		}
		if value, _ := aliases.Attr(name); path.Clean(value) == target {
			alias = name
		}
	}
	if alias == "" {
		return false
	}
	index, ok := parseNumber(alias[len(stem):], 32)
	rival := stem
	if alias == stem {
		ok, rival = true, stem+"0"
	}
	if _, hasRival := aliases.Attr(rival); !ok {
		n.miss("its devicetree alias does not end in a number", aliases, alias, Onboard)
	} else if index == 0 && hasRival {
		n.miss("two devicetree aliases stand for number 0", aliases, rival, Onboard)
	} else {
		n.set(Onboard, part{"d" + decimal(index), "devicetree alias", aliases, alias})
	}
	return true
}

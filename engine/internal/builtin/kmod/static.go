package kmod

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// StaticNode is a node that has to exist before its module is loaded, since opening it is what loads the module.
type StaticNode struct {
	Name         string // a clean path below the device directory
	Block        bool
	Major, Minor uint32
}

// StaticNodes returns the nodes that modules.devname lists. It reads the file each time.
func (l *Loader) StaticNodes() []StaticNode {
	dir, _ := moduleDirs(&l.system.Roots)
	path := dir + "/modules.devname"
	content, err := conffile.Read(path)
	if err != nil && !errors.Is(err, unix.ENOENT) {
		l.system.Log.Warn(path, ": ", err.Error())
	}
	nodes, findings := parseStaticNodes(path, content)
	conffile.Log(l.system.Log, findings)
	return nodes
}

func parseStaticNodes(path, content string) (nodes []StaticNode, findings []conffile.Finding) {
	for number := 1; content != ""; number++ {
		var line string
		line, content, _ = strings.Cut(content, "\n")
		if line = text.Trim(line); line == "" || line[0] == '#' {
			continue
		}
		if node, ok := parseStaticNode(line); ok {
			nodes = append(nodes, node)
		} else {
			findings = append(findings, conffile.Finding{
				File: path, Line: number, Col: 1, Cause: `expected "MODULE NODE cMAJOR:MINOR"`, Remedy: "run depmod",
			})
		}
	}
	return nodes, findings
}

func parseStaticNode(line string) (StaticNode, bool) {
	_, line = cutWord(line)
	name, number := cutWord(line)
	name, inside := text.CleanRelative(name)
	if !inside || number == "" || number[0] != 'b' && number[0] != 'c' {
		return StaticNode{}, false
	}
	first, second, _ := strings.Cut(number[1:], ":")
	major, majorErr := strconv.ParseUint(first, 10, 12)
	minor, minorErr := strconv.ParseUint(second, 10, 20)
	return StaticNode{name, number[0] == 'b', uint32(major), uint32(minor)}, majorErr == nil && minorErr == nil
}

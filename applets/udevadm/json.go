package udevadm

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// jsonStyle joins JSON values, on one line or, if true, on many. An empty value stands for one that is absent.
type jsonStyle bool

// object takes names and values in turn.
func (j jsonStyle) object(pairs ...string) string {
	colon := ":"
	if j {
		colon = " : "
	}
	var members []string
	for ; len(pairs) > 1; pairs = pairs[2:] {
		if pairs[1] != "" {
			members = append(members, jsonString(pairs[0])+colon+pairs[1])
		}
	}
	return j.enclose("{", members, "}")
}

func (j jsonStyle) array(values []string) string { return j.enclose("[", values, "]") }

func (j jsonStyle) enclose(opening string, values []string, closing string) string {
	if len(values) == 0 {
		return ""
	} else if !j {
		return opening + strings.Join(values, ",") + closing
	}
	return strings.ReplaceAll(opening+"\n"+strings.Join(values, ",\n"), "\n", "\n\t") + "\n" + closing
}

func jsonString(s string) string { return string(text.AppendJSON(nil, s)) }

// jsonText is jsonString for text that is absent when it is empty.
func jsonText(s string) string {
	if s == "" {
		return ""
	}
	return jsonString(s)
}

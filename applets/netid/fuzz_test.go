package netid

import (
	"strings"
	"testing"
)

func FuzzLogicalLines(f *testing.F) {
	f.Add("[Link]\n# a \\\nAlias=a \\\n; b\n c\n\\\n\\")
	f.Fuzz(func(t *testing.T, content string) {
		for _, line := range logicalLines(content) {
			if line == "" || strings.Contains(line, "\n") {
				t.Errorf("%q is not one line", line)
			}
		}
	})
}

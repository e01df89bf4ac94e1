//go:build small

package unpack

import (
	"strings"
	"testing"
)

func TestSmallBuildSaysWhy(t *testing.T) {
	if _, err := Bytes([]byte("\xfd7zXZ\x00"), 100); err == nil || !strings.Contains(err.Error(), `"small"`) {
		t.Errorf("got %v", err)
	}
}

package edition

import (
	"runtime/debug"
	"testing"
)

func TestRecordedVersion(t *testing.T) {
	other := debug.Module{Path: "example.com/init", Version: "v9.0.0"}
	for _, c := range []struct {
		name, want string
		info       debug.BuildInfo
	}{
		{"go install", "v1.2.3", debug.BuildInfo{Main: debug.Module{Path: modulePath, Version: "v1.2.3"}, Deps: []*debug.Module{&other}}},
		{"no version control", "devel", debug.BuildInfo{Main: debug.Module{Path: modulePath, Version: "(devel)"}}},
		{"a dependency", "v1.2.4", debug.BuildInfo{Main: other, Deps: []*debug.Module{{Path: modulePath, Version: "v1.2.4"}}}},
		{"replaced by a directory", "devel", debug.BuildInfo{Main: other, Deps: []*debug.Module{
			{Path: modulePath, Version: "v1.2.4", Replace: &debug.Module{Path: "../udevbox", Version: "(devel)"}},
		}}},
	} {
		if got := recordedVersion(&c.info); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

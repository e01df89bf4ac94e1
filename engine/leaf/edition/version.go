package edition

import "runtime/debug"

const modulePath = "github.com/udevbox/udevbox"

// linked is the version that the linker was given. It is written before any applet starts, and never again.
var linked string

// SetVersion passes on the variable that "-X main.version" sets, which no other package can see.
// Only main calls it, before anything else.
func SetVersion(version string) { linked = version }

// Version returns udevbox's own version: the one that it was linked with, else the one that the go command
// recorded for the module, else "devel".
func Version() string {
	if linked != "" {
		return linked
	}
	if !Small { // Reading the build information would link package fmt.
		if info, ok := debug.ReadBuildInfo(); ok {
			return recordedVersion(info)
		}
	}
	return "devel"
}

// recordedVersion also looks among the dependencies, where udevbox is when u-root builds its applets.
func recordedVersion(info *debug.BuildInfo) string {
	for _, module := range append(info.Deps, &info.Main) {
		if module.Path != modulePath {
			continue
		}
		if module.Replace != nil {
			module = module.Replace
		}
		if module.Version != "" && module.Version != "(devel)" {
			return module.Version
		}
	}
	return "devel"
}

// Package builtintest calls builtins on fake machines.
package builtintest

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// System returns m as builtins see it, with an empty environment and the log going to the test's.
func System(t testing.TB, m *devicetest.Machine) *builtin.System {
	return &builtin.System{
		Roots:   m.Roots,
		Cmdline: func() cmdline.Line { return cmdline.Read(m.Roots.Proc) },
		Getenv:  func(string) string { return "" },
		Log:     logger.New(t.Output(), logger.Debug),
	}
}

// Run calls a builtin for d and returns the properties that it set, as "KEY=VALUE" lines.
func Run(system *builtin.System, f builtin.Func, d *device.Device, args ...string) (string, error) {
	var set strings.Builder
	err := f(&builtin.Call{
		System: system, Device: d, Args: args, Log: system.Log,
		Previous: d.Tree().At(d.DevPath()).Record().Properties.Lookup,
		Observe:  func(key, value string) { set.WriteString(key + "=" + value + "\n") },
	})
	return set.String(), err
}

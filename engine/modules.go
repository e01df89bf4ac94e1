package engine

import (
	"context"
	"os"
	"os/exec"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/internal/drivers"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// LoadModule loads a kernel module after those that it needs, as modprobe does. The name may be an alias such as
// "fs-ext4", and each parameter is a NAME=VALUE for the module. It follows modprobe.d and the kernel's command line.
// A module that is built in or loaded already is no error, nor is an alias whose module is blacklisted.
//
// It needs root. The kernel cannot be interrupted while it loads a module, so ctx ends only an install command.
func LoadModule(ctx context.Context, name string, parameters ...string) error {
	return loadModule(ctx, roots.Host(), name, parameters)
}

func loadModule(ctx context.Context, r roots.Roots, name string, parameters []string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	loader := kmod.Standalone(r, logger.Logger{}, false)
	defer loader.Close()
	return loader.Load(kmod.Request{Name: name, Parameters: parameters, Spawn: func(argv []string) error {
		command := exec.CommandContext(ctx, argv[0], argv[1:]...)
		command.Stdout, command.Stderr = os.Stdout, os.Stderr
		return command.Run()
	}})
}

// A MissingDriver is a device that should have a driver and has none.
type MissingDriver struct {
	SysPath       string
	Bus, Address  string // such as "pci" and "0000:00:03.0"
	Class         string // such as "RAID controller"
	Vendor, Model string // from the hardware database or the device, or ""
	Modalias      string
	Module        string // the module that claims the device, or ""
	// Cause is a word for programs: unclaimed, no-index, not-in-image, blacklisted, not-loaded, load-failed,
	// deferred, firmware, probe-failed or not-bound. A later release may add others.
	Cause string
	// Explanation is the cause for people, such as "module megaraid_sas is not in this image".
	Explanation string
	// Storage says that a disk may be missing because of it.
	Storage bool

	sentence string
}

// String returns the line that "udevadm list missing" prints.
func (m MissingDriver) String() string { return m.sentence }

// MissingDrivers returns the hardware that lacks a driver, with what may hide a disk first. It changes nothing.
// Some causes show only in the kernel's log, which may be readable by root alone.
func MissingDrivers() ([]MissingDriver, error) { return missingDrivers(configuredRoots()) }

func missingDrivers(r roots.Roots) ([]MissingDriver, error) {
	tree, err := device.Open(r)
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	var all []MissingDriver
	for _, f := range drivers.Missing(tree) {
		all = append(all, MissingDriver{
			SysPath: r.Sys + f.DevPath, Bus: f.Bus, Address: f.Address, Class: f.Class, Vendor: f.Vendor, Model: f.Model,
			Modalias: f.Modalias, Module: f.Module, Cause: string(f.Cause), Explanation: f.Explanation, Storage: f.Storage,
			sentence: f.String(),
		})
	}
	return all, nil
}

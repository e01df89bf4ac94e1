package engine

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/match"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// A Device is what the kernel and the rules said about a device at one moment.
type Device struct {
	SysPath   string // its directory, such as "/sys/devices/virtual/mem/null"
	Name      string // the kernel's name, such as "sda1" or "eth0"
	Subsystem string // its bus or class, such as "block"
	Node      string // such as "/dev/sda1", or "" if it has none
	// Properties are those that "udevadm info" shows. Until the rules have run, there are only the kernel's.
	Properties map[string]string
}

func newDevice(d *device.Device) Device {
	properties := make(map[string]string)
	for _, entry := range d.Environ() {
		key, value, _ := strings.Cut(entry, "=")
		properties[key] = value
	}
	return Device{SysPath: d.SysPath(), Name: d.SysName(), Subsystem: d.Subsystem(), Node: d.DevNode(), Properties: properties}
}

// configuredRoots returns the directories that udev.conf names. Whoever manages the devices reports its faults.
func configuredRoots() roots.Roots {
	settings, _ := config.Load(roots.Host(), os.Getenv)
	return settings.Roots
}

// Devices returns the present devices of subsystems such as "block" or "net", or with none, of all.
// Each comes before those below it. It needs no privileges and no daemon.
func Devices(subsystems ...string) ([]Device, error) {
	return listDevices(configuredRoots(), subsystems)
}

func listDevices(r roots.Roots, subsystems []string) ([]Device, error) {
	tree, err := device.Open(r)
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	var all []Device
	for _, devPath := range tree.Scan(func(name string) bool { return len(subsystems) == 0 || slices.Contains(subsystems, name) }) {
		all = append(all, newDevice(tree.At(devPath)))
	}
	return all, nil
}

// WaitFor waits until the rules have run for a device that fits wanted, which is whatever "udevadm wait" takes:
// a path in /dev or /sys, LABEL=, UUID=, PARTLABEL=, PARTUUID=, or PROPERTY=PATTERN. Of a disk and its clone,
// it returns the one that has the link in /dev/disk.
//
// It only watches, so [Start] or a separate daemon must be running, or [Coldplug] must have found the device.
// When ctx ends first, the error wraps the context's, and says what there is instead and what lacks a driver.
func WaitFor(ctx context.Context, wanted string) (Device, error) {
	return waitFor(ctx, configuredRoots(), wanted)
}

func waitFor(ctx context.Context, r roots.Roots, wanted string) (Device, error) {
	m, err := match.Parse(&r, wanted)
	if err != nil {
		return Device{}, err
	}
	tree, err := device.Open(r)
	if err != nil {
		return Device{}, err
	}
	defer tree.Close()
	for {
		start := time.Now()
		if d := m.Find(tree); d != nil {
			return newDevice(d), nil
		} else if ctx.Err() != nil {
			return Device{}, fmt.Errorf("wait for a device: %w%s", ctx.Err(), match.Report(tree, []match.Match{m}))
		}
		// Searching a large machine must leave the daemon most of the processor.
		select {
		case <-time.After(max(20*time.Millisecond, 4*time.Since(start))):
		case <-ctx.Done():
		}
	}
}

// Package keyboard is the builtin that applies an input device's properties, which mostly come from hwdb:
//
//	KEYBOARD_KEY_<scan code>=[!]<key>             maps a key; "!" makes the driver report its release itself
//	EVDEV_ABS_<axis>=min:max:resolution:fuzz:flat corrects an axis; an empty field keeps its value
//	POINTINGSTICK_SENSITIVITY=<0..255>            sets a TrackPoint's sensitivity
//
// Scan codes and axes are hexadecimal.
package keyboard

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Run is the builtin. A setting that is wrong or refused gives a warning, and the others still apply.
func Run(c *builtin.Call) error {
	if c.Device.DevNode() == "" {
		return errors.New("the device has no node")
	}
	s := session{Call: c, node: -1}
	defer s.close()
	for _, property := range c.Device.Record().Properties.Pairs() {
		var err error
		if code, ok := strings.CutPrefix(property.Key, "KEYBOARD_KEY_"); ok {
			err = s.mapKey(code, property.Value)
		} else if code, ok := strings.CutPrefix(property.Key, "EVDEV_ABS_"); ok {
			err = s.correctAxis(code, property.Value)
		} else if property.Key == "POINTINGSTICK_SENSITIVITY" {
			err = s.setSensitivity(property.Value)
		}
		switch {
		case s.openErr == unix.ENOENT || s.openErr == unix.ENODEV || s.openErr == unix.ENXIO:
			return builtin.ErrNoResult // The device has gone.
		case s.openErr != nil:
			return errors.New("cannot open " + c.Device.DevNode() + ": " + s.openErr.Error())
		case err != nil:
			c.Log.Warn("keyboard: ", property.Key, "=", property.Value, ": ", err.Error())
		}
	}
	if err := s.forceRelease(); err != nil {
		c.Log.Warn("keyboard: cannot force the release of keys: ", err.Error())
	}
	return nil
}

// session is one call of the builtin.
type session struct {
	*builtin.Call
	node     evdev // -1 until a setting needs it
	openErr  error
	released ordered.Map // scan codes, in decimal
}

// open reports whether settings may now be written to the node.
func (s *session) open() bool {
	if s.node < 0 && !s.DryRun {
		var fd int
		fd, s.openErr = unix.Open(s.Device.DevNode(), unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
		if s.openErr == nil {
			s.node = evdev(fd)
		}
	}
	return s.node >= 0
}

func (s *session) close() {
	if s.node >= 0 {
		_ = unix.Close(int(s.node)) // Nothing is buffered.
	}
}

func (s *session) mapKey(scanCode, key string) error {
	scan, ok := parseHex(scanCode)
	if !ok {
		return errors.New("the scan code is not a hexadecimal number")
	}
	key, release := strings.CutPrefix(key, "!")
	if release {
		s.released.Add(strconv.FormatUint(uint64(scan), 10))
	}
	if key == "" { // With no "!", a local file has taken back a stock mapping.
		return nil
	}
	code, ok := keyCode(key)
	if !ok {
		return errors.New("no key has this name; use one from linux/input-event-codes.h, such as \"volumeup\"")
	}
	s.Log.Debug("keyboard: scan code ", scanCode, " is key ", key)
	if !s.open() {
		return nil
	}
	return refusal(s.node.setKey(scan, code))
}

func (s *session) correctAxis(axisCode, value string) error {
	code, ok := parseHex(axisCode)
	if !ok || code > lastAxis {
		return errors.New("the axis is not a hexadecimal number up to 3f")
	}
	if !new(axis).override(value) {
		return errors.New("the value is not MIN:MAX:RESOLUTION:FUZZ:FLAT with each a number or empty")
	}
	s.Log.Debug("keyboard: axis ", axisCode, " gets ", value)
	if !s.open() {
		return nil
	}
	a, err := s.node.axis(code)
	if err == unix.EINVAL {
		// A record that matches by name also matches the other input devices of the same hardware.
		s.Log.Debug("keyboard: the device has no absolute axes")
		return nil
	} else if err != nil {
		return refusal(err)
	}
	a.override(value)
	return refusal(s.node.setAxis(code, a))
}

// override sets the fields that value gives, and reports whether it is well formed.
func (a *axis) override(value string) bool {
	for _, field := range [...]*int32{&a.minimum, &a.maximum, &a.resolution, &a.fuzz, &a.flat} {
		var word string
		word, value, _ = strings.Cut(value, ":")
		if word = text.Trim(word); word == "" {
			continue
		}
		n, err := strconv.ParseInt(word, 0, 32)
		if err != nil {
			return false
		}
		*field = int32(n)
	}
	return true
}

func (s *session) setSensitivity(value string) error {
	n, err := strconv.ParseUint(text.Trim(value), 0, 8)
	if err != nil {
		return errors.New("the value is not a number from 0 to 255")
	}
	return s.writePort("sensitivity", strconv.FormatUint(n, 10))
}

// forceRelease adds to the driver's list of keys that send nothing when they are let go.
func (s *session) forceRelease() error {
	if s.released.Len() == 0 {
		return nil
	}
	codes := s.released.Keys()
	if port := s.Device.Ancestor("serio", ""); port != nil {
		if present := port.Attr("force_release"); present != "" {
			codes = append([]string{present}, codes...)
		}
	}
	return s.writePort("force_release", strings.Join(codes, ","))
}

// writePort writes an attribute of the PS/2 port that the device is on.
func (s *session) writePort(name, value string) error {
	port := s.Device.Ancestor("serio", "")
	if port == nil {
		return errors.New("the device is not on a serio port")
	}
	s.Log.Debug("keyboard: ", name, " of ", port.SysName(), " gets ", value)
	if s.DryRun {
		return nil
	}
	if err := port.WriteAttr(name, value); err != nil {
		return errors.New("cannot write " + port.SysPath() + "/" + name + ": " + err.Error())
	}
	return nil
}

func parseHex(s string) (uint32, bool) {
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(s), "0x"), 16, 32)
	return uint32(n), err == nil
}

func refusal(err error) error {
	if err == nil {
		return nil
	}
	return errors.New("the driver refused it: " + err.Error())
}

package inputid

// Codes from linux/input-event-codes.h.
const (
	evKey, evRel, evAbs, evSwitch = 1, 2, 3, 5

	relX, relY, relHWheel, relWheel = 0, 1, 6, 8

	absX, absY, absZ, absRX, absPressure = 0, 1, 2, 3, 0x18
	absMTSlot, absMTX, absMTY            = 0x2f, 0x35, 0x36

	propDirect, propPointingStick, propAccelerometer = 1, 5, 6

	keyEsc, keyS, keyOK, keyALSToggle             = 1, 31, 0x160, 0x230
	btn0, btnMouse, btnJoystick                   = 0x100, 0x110, 0x120
	btnToolPen, btnToolFinger                     = 0x140, 0x145
	btnTouch, btnStylus                           = 0x14a, 0x14b
	btnDpadUp, btnDpadRight, btnHappy, btnHappy40 = 0x220, 0x223, 0x2c0, 0x2e7
)

// kinds is a set of the things that a device can be.
type kinds uint16

const (
	accelerometer kinds = 1 << iota
	pointingStick
	mouse
	touchpad
	touchscreen
	joystick
	tablet
	tabletPad
	key
	keyboard
	toggle
)

var kindProperties = [...]string{
	"ID_INPUT_ACCELEROMETER", "ID_INPUT_POINTINGSTICK", "ID_INPUT_MOUSE", "ID_INPUT_TOUCHPAD",
	"ID_INPUT_TOUCHSCREEN", "ID_INPUT_JOYSTICK", "ID_INPUT_TABLET", "ID_INPUT_TABLET_PAD",
	"ID_INPUT_KEY", "ID_INPUT_KEYBOARD", "ID_INPUT_SWITCH",
}

func (k kinds) when(condition bool) kinds {
	if condition {
		return k
	}
	return 0
}

func (c *capabilities) classify() kinds {
	found := c.pointerKinds()
	if c.events.has(evKey) {
		keys := c.keys.count(0, btn0-1) + c.keys.count(keyOK, btnDpadUp-1) + c.keys.count(keyALSToggle, btnHappy-1)
		found |= key.when(keys > 0) | keyboard.when(c.keys.count(keyEsc, keyS) == keyS)
	}
	// A lone scroll wheel is a part of some keyboard.
	return found | key.when(found == 0 && c.hasWheel()) | toggle.when(c.events.has(evSwitch))
}

func (c *capabilities) hasWheel() bool {
	return c.events.has(evRel) && (c.relative.has(relWheel) || c.relative.has(relHWheel))
}

func (c *capabilities) pointerKinds() kinds {
	absolute := c.absolute.has(absX) && c.absolute.has(absY)
	if c.properties.has(propAccelerometer) || absolute && c.absolute.has(absZ) && !c.events.has(evKey) {
		return accelerometer
	}
	relative := c.events.has(evRel) && c.relative.has(relX) && c.relative.has(relY)
	mouseButtons := c.keys.count(btnMouse, btnJoystick-1) > 0
	surface, controls := c.surface(), c.gameControls()

	var found kinds
	switch {
	case absolute && mouseButtons && surface&(tablet|touchpad) == 0:
		found = mouse // as hypervisors emulate it
	case absolute && surface != 0:
		found = surface
	case controls > 0:
		found = joystick
	}
	// A device that claims the unassigned axis below the slot claims them all, and means none.
	if c.absolute.has(absMTX) && c.absolute.has(absMTY) && c.absolute.count(absMTSlot-1, absMTSlot) < 2 {
		found |= surface
	}
	// The buttons beside a tablet are numbered, and come with the tablet's axes or with a ring that turns.
	padButtons := c.keys.count(btn0, btn0+1) == 2 && !c.keys.has(btnToolPen)
	if padButtons && (found&tablet != 0 || c.hasWheel() && !relative) {
		found |= tablet | tabletPad
	}
	if found&(tablet|touchpad|joystick) == 0 && mouseButtons && (relative || !absolute) {
		found |= mouse | pointingStick.when(c.onI2C) // Nobody makes I2C mice.
	}
	if controls < 2 || c.looksLikeKeyboard() || padButtons && c.hasWheel() {
		found &^= joystick
	}
	return found | pointingStick.when(c.properties.has(propPointingStick))
}

// surface returns what the device is, provided that it reports positions.
func (c *capabilities) surface() kinds {
	direct := c.properties.has(propDirect)
	switch {
	case c.keys.has(btnStylus) || c.keys.has(btnToolPen):
		return tablet
	case c.keys.has(btnToolFinger) && !direct:
		return touchpad
	}
	return touchscreen.when(direct || c.keys.has(btnTouch))
}

// gameControls counts the axes and buttons that joysticks, wheels and pedals have.
func (c *capabilities) gameControls() int {
	n := c.absolute.count(absRX, absPressure-1)
	// The buttons of a mouse with more than 16 run over into the joystick's codes.
	if !c.keys.has(btnJoystick - 1) {
		n += c.keys.count(btnJoystick, btnToolPen-1) + c.keys.count(btnDpadUp, btnDpadRight) + c.keys.count(btnHappy, btnHappy40)
	}
	return n
}

// looksLikeKeyboard catches keyboards that declare stray joystick buttons.
func (c *capabilities) looksLikeKeyboard() bool {
	n := 0
	// Left Ctrl, Caps Lock, Num Lock, Insert, Mute, Calculator, Files, Mail, Play and Brightness Down.
	for _, code := range [...]uint{29, 58, 69, 110, 113, 140, 144, 155, 164, 224} {
		if c.keys.has(code) {
			n++
		}
	}
	return n >= 4 && c.events.has(evKey)
}

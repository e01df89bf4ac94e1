package lint

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// checkPattern finds a value in a form that the kernel never gives.
func (c *checker) checkPattern(t *rules.Term) {
	values, cause := strings.Split(t.Value, "|"), ""
	for i, value := range values {
		right, form := c.kernelForm(t, value)
		// With both spellings given, the wrong one does no harm.
		if value != "" && right != value && !strings.Contains(value, "[") && !t.Matches(right) {
			values[i], cause = right, rules.Quote(value)+" never matches: "+form
		}
	}
	if cause != "" {
		mended := *t
		mended.Value = strings.Join(values, "|")
		c.warn(t, cause, "write "+mended.String())
	}
	if t.Key != rules.Action {
		return
	}
	actions := rules.Actions()
	for _, value := range values {
		if !slices.ContainsFunc(actions[:], func(action string) bool { return glob.MatchFold(value, action) }) && value != "" {
			c.warn(t, rules.Quote(value)+" never matches: it is no action", "choose from "+strings.Join(actions[:], ", "))
		}
	}
}

// kernelForm returns value as the kernel would write it for the term's key, and describes that form.
func (c *checker) kernelForm(t *rules.Term, value string) (right, form string) {
	lower := strings.ToLower(value)
	digits, prefixed := strings.CutPrefix(lower, "0x")
	isAttr, isEnv := t.Key == rules.MatchAttr || t.Key == rules.Attrs, t.Key == rules.MatchEnv
	isID := isEnv && among(t.Attr, "ID_VENDOR_ID ID_MODEL_ID ID_USB_VENDOR_ID ID_USB_MODEL_ID")
	switch {
	case isAttr && among(t.Attr, "idVendor idProduct bcdDevice id/vendor id/product"), isID && (!prefixed || c.mentions("usb")):
		if madeOf(digits, "") {
			digits = "0000"[:max(4-len(digits), 0)] + digits
		} else if isID && !madeOf(digits, "*?") {
			break
		}
		return digits, "a USB ID is four digits in lower case, without 0x"
	case isAttr && among(t.Attr, "bDeviceClass bInterfaceClass bInterfaceSubClass bInterfaceProtocol bInterfaceNumber"):
		return digits, "USB's numbers are in lower case, without 0x"
	case isID, isAttr && among(t.Attr, "vendor device subsystem_vendor subsystem_device class") && madeOf(digits, "*?") &&
		(prefixed || len(digits) == 4 && madeOf(digits, "") && c.mentions("pci")):
		return "0x" + digits, "a PCI ID is in lower case, after 0x"
	case isEnv && among(t.Attr, "PCI_ID PCI_SUBSYS_ID"):
		return strings.ToUpper(value), "this property is in capitals"
	case isAttr && t.Attr == "address" && strings.Count(lower, ":")+strings.Count(lower, "-") >= 2 && madeOf(lower, ":-*?"):
		return strings.ReplaceAll(lower, "-", ":"), "a MAC address is in lower case, with colons"
	case t.Key != rules.Kernel && t.Key != rules.Kernels:
		if t.Key == rules.Action || (t.Key == rules.Subsystem || t.Key == rules.Subsystems) && among(lower, "usb pci tty net block input scsi hid") {
			return lower, "the kernel writes it in lower case"
		}
	case strings.HasPrefix(value, "/dev/"):
		return value[strings.LastIndexByte(value, '/')+1:], "the kernel's name for a device is not the path of its node"
	case glob.Match("????:??:??.?", lower) && madeOf(lower, ":.*?"):
		return lower, "a PCI address is in lower case"
	}
	return value, ""
}

// madeOf reports whether s has only hexadecimal digits and the bytes of others.
func madeOf(s, others string) bool {
	for i := range len(s) {
		if !text.IsHex(s[i]) && strings.IndexByte(others, s[i]) < 0 {
			return false
		}
	}
	return true
}

// mentions reports whether the rule asks for a bus.
func (c *checker) mentions(bus string) bool {
	for i := range c.rule.Terms {
		t := &c.rule.Terms[i]
		if t.Op == rules.Equal && t.Value == bus && (t.Key == rules.Subsystem || t.Key == rules.Subsystems || t.Attr == "ID_BUS") {
			return true
		}
	}
	return false
}

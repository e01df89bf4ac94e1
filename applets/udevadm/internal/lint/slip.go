package lint

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// checkQuotes finds a typographic quote in a term that could be read, and reports whether there is one.
func (c *checker) checkQuotes(t *rules.Term) bool {
	written := t.Attr + " " + t.Value
	at := rules.IndexTypographicQuote(written)
	if at >= 0 {
		quote, _ := utf8.DecodeRuneInString(written[at:])
		c.warn(t, "typographic quote "+string(quote)+" in the value of "+t.Keyword()+" is plain text, and quotes nothing",
			`type it again as " or ', unless the text really has it`)
	}
	return at >= 0
}

// checkAttributeName finds one of the kernel's mixed-case attributes in another case.
func (c *checker) checkAttributeName(t *rules.Term) {
	const mixedCase = "idVendor idProduct bcdDevice bDeviceClass bDeviceSubClass bDeviceProtocol bInterfaceClass bInterfaceSubClass " +
		"bInterfaceProtocol bInterfaceNumber bConfigurationValue bNumConfigurations bNumInterfaces bNumEndpoints bAlternateSetting " +
		"bMaxPower bMaxPacketSize0 bmAttributes"
	for name := range strings.FieldsSeq(mixedCase) {
		if name != t.Attr && strings.EqualFold(name, t.Attr) {
			mended := *t
			mended.Attr = name
			c.warn(t, "there is no attribute "+t.Attr+": the kernel writes "+name+", and case matters", "write "+mended.String())
		}
	}
}

// checkRegularExpression finds the signs of a regular expression that a device's own text is unlikely to have.
func (c *checker) checkRegularExpression(t *rules.Term) {
	pattern, sign := t.Value, ""
	replace := func(what, result string) {
		if result != pattern {
			if pattern = result; sign == "" {
				sign = what
			}
		}
	}
	replace("^", strings.TrimPrefix(pattern, "^"))
	if len(pattern) > 1 {
		replace("$", strings.TrimSuffix(pattern, "$"))
	}
	replace(`\d`, strings.ReplaceAll(pattern, `\d`, "[0-9]"))
	replace("+", strings.ReplaceAll(pattern, "]+", "]*"))
	replace("{N}", expandCount(pattern))
	// A dot is common in the names of devices, but never follows these.
	if stem := strings.TrimSuffix(strings.TrimSuffix(pattern, ".*"), ".+"); stem == "" ||
		t.Key == rules.Kernel && among(stem, "sd vd nvme mmcblk loop tty ttyS ttyUSB ttyACM eth wlan event video hidraw") {
		replace(pattern[len(stem):], stem+strings.Repeat("*", min(len(pattern)-len(stem), 1)))
	}
	replace("(a|b)", expandGroup(pattern))
	if sign != "" {
		mended := *t
		mended.Value = pattern
		c.warn(t, rules.Quote(t.Value)+" is a shell pattern, not a regular expression, so "+sign+" has no special meaning", "write "+mended.String())
	}
}

// expandCount turns "[0-9]{2}" into "[0-9][0-9]".
func expandCount(pattern string) string {
	before, after, _ := strings.Cut(pattern, "]{")
	digits, after, closed := strings.Cut(after, "}")
	count, err := strconv.ParseUint(digits, 10, 6)
	open := strings.LastIndexByte(before, '[')
	if !closed || err != nil || open < 0 {
		return pattern
	}
	return before[:open] + strings.Repeat(before[open:]+"]", int(count)) + expandCount(after)
}

// expandGroup turns "a(b|c)" into "ab|ac".
func expandGroup(pattern string) string {
	before, after, _ := strings.Cut(pattern, "(")
	group, after, closed := strings.Cut(after, ")")
	if !closed || !strings.Contains(group, "|") || strings.ContainsAny(before+after, "|()") {
		return pattern
	}
	return before + strings.ReplaceAll(group, "|", after+"|"+before) + after
}

// checkResultOrder finds a RESULT that looks as if it tested an earlier rule's program.
func (c *checker) checkResultOrder(t *rules.Term) {
	for i := range c.rule.Terms {
		if program := &c.rule.Terms[i]; program.Key == rules.Program && standsBefore(t, program) {
			c.warn(t, "RESULT stands before PROGRAM, but is tested after it, against that program's output",
				"put it after PROGRAM, or in a rule of its own to test an earlier program")
			return
		}
	}
}

func standsBefore(a, b *rules.Term) bool {
	return a.Line < b.Line || a.Line == b.Line && a.Col < b.Col
}

// checkAccountNumber finds an ID that no account has. Those of system accounts are often given by number alone.
func (c *checker) checkAccountNumber(t *rules.Term) {
	const lastSystemID = 999
	id, err := strconv.ParseUint(t.Value, 10, 32)
	if c.knowsAccounts && err == nil && id > lastSystemID && c.set.AccountName(t.Key, int32(uint32(id))) == "" {
		kind := "user"
		if t.Key == rules.Group {
			kind = "group"
		}
		c.warn(t, "no "+kind+" has the ID "+t.Value+", and systemd drops such a rule", "add the "+kind+", or name one that exists")
	}
}

// checkPropertyName finds a property that can be set here, and could be until systemd 257.
func (c *checker) checkPropertyName(t *rules.Term) {
	const kernels = "MODALIAS DEVPATH_OLD DEVMODE DEVUID DEVGID DISKSEQ PARTN INTERFACE INTERFACE_OLD CURRENT_TAGS " +
		"USEC_INITIALIZED UDEV_DATABASE_VERSION SYNTH_UUID"
	isOdd := func(r rune) bool { return r >= utf8.RuneSelf || !text.IsAlnum(byte(r)) && r != '_' && r != '.' }
	if among(t.Attr, kernels) || strings.HasPrefix(t.Attr, "SYNTH_ARG_") {
		c.note(t, t.Attr+" belongs to the kernel or to udev, and systemd 262 drops a rule that sets it", "set a property of another name")
	} else if strings.ContainsFunc(t.Attr, isOdd) {
		c.note(t, "systemd 262 does not set a property named "+strconv.Quote(t.Attr), "use only letters, digits, _ and .")
	}
}

// checkHasTest finds a rule that assigns for every device. It is often the second half of one that lost its backslash.
func (c *checker) checkHasTest() {
	var first *rules.Term
	for i := range c.rule.Terms {
		t := &c.rule.Terms[i]
		if !t.Key.Assigns() || t.Key == rules.Option && among(t.Attr, "static_node last_rule ignore_device") {
			return // The compiler speaks of the last two.
		} else if first == nil || standsBefore(t, first) {
			first = t
		}
	}
	if first != nil {
		c.warn(first, "the rule tests nothing, so "+first.String()+" applies to every device",
			`add a test such as SUBSYSTEM=="..."; to continue the line above, end that one with \`)
	}
}

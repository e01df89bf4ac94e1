package link

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// number is the value of a key that has no field of its own.
type number struct {
	key   *key
	value uint32
}

func lookupNumber(numbers []number, g group, slot uint8) (uint32, bool) {
	for _, n := range numbers {
		if n.key.group == g && n.key.slot == slot {
			return n.value, true
		}
	}
	return 0, false
}

func (f *File) number(g group, slot uint8) (uint32, bool) { return lookupNumber(f.numbers, g, slot) }

func (p *parser) assignNumber(k *key, value string) {
	list := &p.file.numbers
	if p.section == functionSection {
		list = &p.file.functions[len(p.file.functions)-1].numbers
	}
	n, _ := lookupNumber(*list, k.group, k.slot)
	switch {
	case value == "":
	case k.syntax == energyModes:
		mask := [1]uint32{n}
		if p.addModes(k, value, mask[:]); mask[0] == 0 {
			return
		}
		n = mask[0]
	case k.syntax == wakeModes && value == "off":
		n = 0
	case k.syntax == wakeModes:
		for _, word := range p.split(k, value, false) {
			mode, ok := k.word(word)
			if n |= uint32(mode); !ok {
				p.refuse(k, word, "off, or any of: "+k.choices())
			}
		}
		if n == 0 {
			return
		}
	default:
		wide, expected := k.parseNumber(value)
		if expected != "" {
			p.refuse(k, value, expected)
			return
		}
		n = uint32(wide)
	}
	// Two keys may be spellings of one setting.
	kept := (*list)[:0]
	for _, old := range *list {
		if old.key.group != k.group || old.key.slot != k.slot || old.key.words != k.words {
			kept = append(kept, old)
		}
	}
	if *list = kept; value != "" {
		*list = append(kept, number{k, n})
	}
	if k.group == ownGroup && k.slot >= speedSlot && k.slot <= portSlot {
		if p.physicalAt = p.at; !p.file.forcesMedium() {
			p.physicalAt = place{}
		}
	}
}

// parseNumber returns a value in the kernel's unit, or else what was expected.
func (k *key) parseNumber(value string) (n uint64, expected string) {
	most := uint64(k.most)
	if most == 0 {
		most = math.MaxUint32
	}
	ok := false
	switch k.syntax {
	case boolean, linkState:
		on, valid := text.ParseBool(value)
		if on {
			n = 1
		}
		if ok, expected = valid, "yes or no"; k.syntax == linkState {
			if value == "auto" {
				return 0, ""
			}
			n, expected = 2-n, "yes, no or auto"
		}
	case oneOf:
		n, ok = k.word(value)
		expected = "one of: " + k.choices()
	case numaNode:
		if value == "local" {
			return localNode, ""
		}
		parsed, err := strconv.ParseUint(value, 10, 31)
		n, ok, expected = parsed, err == nil, "local, or the number of a NUMA node"
	case byteSize:
		n, ok = parseSize(value, 1024)
		expected = "a number of bytes above 0 and below 4G, such as 1500 or 9K"
	case bitRate:
		n, ok = parseSize(value, 1000)
		n, expected = n/1e6, "a speed of at least 1M, such as 100M or 2.5G"
	case microseconds, seconds:
		span, valid := text.ParseDuration(value)
		n, ok, expected = uint64(span/time.Microsecond), valid, "a time of at most 71min, such as 50us"
		if k.syntax == seconds {
			n, expected = (n+1e6-1)/1e6, "a time such as 2s"
		}
		if k.least > 0 {
			expected += ", and not 0"
		}
	default:
		if k.syntax == integerOrMax && value == "max" {
			return most, ""
		}
		parsed, err := strconv.ParseUint(strings.TrimPrefix(value, "+"), 0, 64)
		n, ok = parsed, err == nil && !strings.Contains(value, "_")
		expected = "a number from " + strconv.Itoa(int(k.least)) + " to " + strconv.FormatUint(most, 10)
		if k.syntax == integerOrMax {
			expected += ", or max"
		}
	}
	if !ok || n < uint64(k.least) || n > most {
		return 0, expected
	}
	return n, ""
}

// word returns the number that one of a key's words stands for.
func (k *key) word(word string) (uint64, bool) {
	for _, pair := range strings.Split(k.words, " ") {
		if name, number, _ := strings.Cut(pair, "="); name == word {
			n, err := strconv.ParseUint(number, 0, 32)
			return n, err == nil
		}
	}
	return 0, false
}

func (k *key) choices() string {
	names := strings.Split(k.words, " ")
	for i, pair := range names {
		names[i], _, _ = strings.Cut(pair, "=")
	}
	return strings.Join(names, " ")
}

func cutDigits(s string) (digits, rest string) {
	end := 0
	for end < len(s) && text.IsDigit(s[end]) {
		end++
	}
	return s[:end], s[end:]
}

// parseSize reads a sum such as "1500", "1.5K" or "1M 512K", in which each unit is smaller than the one before.
func parseSize(s string, base uint64) (total uint64, ok bool) {
	const limit = 1 << 56 // far above any setting, and low enough that no sum overflows
	for units := "BKMGT"; s != ""; s = text.TrimLeft(s) {
		var digits, fraction string
		if digits, s = cutDigits(s); strings.HasPrefix(s, ".") {
			fraction, s = cutDigits(s[1:])
		}
		power := 0
		if s = text.TrimLeft(s); s != "" {
			power, s = strings.IndexByte(units, s[0]), s[1:]
		}
		whole, err := strconv.ParseUint(digits, 10, 64)
		if err != nil || power < 0 || units == "" {
			return 0, false
		}
		units = units[:power]
		scale := uint64(1)
		for range power {
			scale *= base
		}
		if whole > limit/scale {
			return 0, false
		}
		part := uint64(0)
		for i := len(fraction) - 1; i >= 0; i-- {
			part = (part + uint64(fraction[i]-'0')*scale) / 10
		}
		total, ok = total+whole*scale+part, true
	}
	return total, ok
}

package link

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/link/internal/ethtool"
	"github.com/udevbox/udevbox/naming"
)

const (
	maxAlias    = 255
	addressForm = "a hardware address such as 02:00:5e:10:00:01"
	cpusForm    = `CPU numbers and ranges below 8192 such as "0-3,8"`
	nameForm    = `printable ASCII without spaces, ":", "/" or "%", and not only digits`
)

// refuse reports a value that is left out.
func (p *parser) refuse(k *key, value, expected string) {
	p.warn(quoted(value)+" is not valid for "+k.name+"= and is ignored", "write "+expected)
}

// assign handles one assignment. An empty value undoes the earlier ones of its key.
func (p *parser) assign(k *key, value string) {
	f := p.file
	if !edition.Small {
		p.warnOfMisreading(k, value)
	}
	switch k.syntax {
	case ignored:
	case removed:
		p.warn(k.name+"= is ignored, since the kernel no longer has that offload", "remove the line")
	case addresses, globs, nameGlobs, propertyGlobs:
		p.assignList(k, value, &f.match.lists[k.slot])
	case alternativeName:
		p.assignList(k, value, &f.alternativeNames)
	case propertyAssignments:
		p.assignList(k, value, &f.assigned)
	case importedProperties:
		p.assignList(k, value, &f.imported)
	case unsetProperties:
		p.assignList(k, value, &f.unset)
	case hostCondition:
		if expected := checkCondition(k.slot, value); expected != "" {
			p.warn(quoted(value)+" is not valid for "+k.name+"=, so the file matches nothing", "write "+expected)
		}
		f.match.conditions[k.slot] = value
	case aliasText:
		if len(value) > maxAlias || strings.ContainsFunc(value, func(r rune) bool { return r > 0x7f }) {
			p.refuse(k, value, "at most 255 ASCII characters")
		} else {
			f.alias = value
		}
	case ownAddress:
		address, ok := parseAddress(value)
		if value != "" && (!ok || p.section == functionSection && len(address) != ethernetLength) {
			p.refuse(k, value, addressForm)
		} else if p.section == functionSection {
			f.functions[len(f.functions)-1].address = address
		} else {
			f.address, p.addressAt = address, p.at
		}
	case ownName:
		p.assignName(k, value)
	case namePolicies:
		f.namePolicy = p.policies(k, value, PolicyKeep)
	case alternativePolicies:
		f.alternativePolicy = p.policies(k, value, PolicyDatabase)
	case wakePassword:
		if password, _ := parseAddress(value); value != "" && value[0] != '/' && len(password) != ethernetLength {
			// The value is a secret, so the message leaves it out.
			p.warn(k.name+"= is not valid and is ignored", "write six bytes like a MAC address, or an absolute path")
		} else {
			f.wakePassword = value
		}
	case advertisedModes:
		if value == "" {
			f.advertise = ethtool.Modes{}
		}
		p.addModes(k, value, f.advertise[:])
	case steeringCPUs:
		if !f.steering.add(value) {
			p.refuse(k, value, cpusForm+", or all, or disable")
		}
	case interruptCPUs:
		if value == "all" || value == "disable" || !f.interruptCPUs.add(value) {
			p.refuse(k, value, cpusForm)
		}
	case sparedDrivers:
		p.assignList(k, value, &f.sparedDrivers)
	default:
		p.assignNumber(k, value)
	}
}

// warnOfMisreading points out what other formats allow and this one takes literally, as systemd does.
func (p *parser) warnOfMisreading(k *key, value string) {
	if k.syntax == ignored || value == "" {
		return
	}
	keepsQuotes := k.syntax == ownName || k.syntax == aliasText || k.syntax == hostCondition && k.slot != onKernelVersion && k.slot != onVersion
	if inner := strings.TrimPrefix(value, "!"); keepsQuotes && len(inner) > 1 && isQuote(inner[0]) && inner[len(inner)-1] == inner[0] {
		p.warn("the quotes are a part of the value of "+k.name+"=", "write "+k.name+"="+value[:len(value)-len(inner)]+inner[1:len(inner)-1])
	}
	// An alias is free text, in which "port #2" is no comment.
	if at := commentStart(value); at >= 0 && (k.syntax != aliasText || strings.HasPrefix(value[at:], "# ")) {
		p.warn(quoted(value[at:])+" is not a comment, but a part of the value of "+k.name+"=", "put the comment on a line of its own")
	}
}

func (p *parser) assignName(k *key, value string) {
	switch {
	case value == "" || naming.ValidName(value, false):
		p.file.name = value
	case isOnlyTooLong(value):
		p.warn(quoted(value)+" is longer than 15 characters, so it becomes an alternative name", "shorten it, or use AlternativeName=")
		p.file.alternativeNames = append(p.file.alternativeNames, value)
		p.count(1)
	default:
		p.refuse(k, value, "at most 15 characters of "+nameForm)
	}
}

// split returns the words of a value, as far as they can be read.
func (p *parser) split(k *key, value string, unescape bool) []string {
	words, complete := splitWords(value, unescape)
	if !complete {
		p.warn("the end of "+k.name+"= is ignored, since a quote is left open or an escape is not valid", "")
	}
	if !p.count(len(words)) {
		return nil
	}
	return words
}

// assignList adds words to a list. In [Match] each word is stored behind a sign: "!" if it must not match, else "+".
func (p *parser) assignList(k *key, value string, list *[]string) {
	if value == "" {
		*list = nil
		return
	}
	sign := ""
	if p.section == matchSection && k.syntax != addresses {
		if sign = "+"; value[0] == '!' {
			sign, value = "!", value[1:]
		}
	}
	for _, word := range p.split(k, value, k.syntax == propertyGlobs || k.syntax == propertyAssignments) {
		stored, expected := p.listItem(k, word)
		if expected != "" {
			p.refuse(k, word, expected)
		} else if sign == "+" && strings.HasPrefix(stored, "!") {
			*list = append(*list, stored)
		} else {
			*list = append(*list, sign+stored)
		}
	}
}

// listItem returns a word as its list stores it, or else what was expected.
func (p *parser) listItem(k *key, word string) (stored, expected string) {
	switch k.syntax {
	case addresses:
		if address, ok := parseAddress(word); ok {
			return address, ""
		}
		return "", addressForm
	case nameGlobs:
		if !naming.ValidName(word, false) && !glob.IsPattern(word) {
			return "", "an interface's name or a pattern"
		}
	case alternativeName:
		if !naming.ValidName(word, true) {
			return "", "at most 127 characters of " + nameForm
		}
	case propertyGlobs:
		if name, _, ok := strings.Cut(word, "="); !ok || !isPropertyName(name) {
			return "", "KEY=PATTERN"
		}
	case propertyAssignments, importedProperties, unsetProperties:
		return propertyItem(p.file.config, word, k.syntax == propertyAssignments)
	}
	return word, ""
}

// policies reads a list of the policies from first on.
func (p *parser) policies(k *key, value string, first Policy) (list []Policy) {
	allowed := policyNames[first:PolicyName]
	for _, word := range p.split(k, value, false) {
		if at := slices.Index(allowed, word); at < 0 {
			p.refuse(k, word, "any of: "+strings.Join(allowed, " "))
		} else if policy := first + Policy(at); !slices.Contains(list, policy) {
			list = append(list, policy)
		}
	}
	return list
}

// addModes sets the bits of the named link modes in mask.
func (p *parser) addModes(k *key, value string, mask []uint32) {
	for _, word := range p.split(k, value, false) {
		if bit := linkMode(word); bit < 0 || bit >= 32*len(mask) {
			p.refuse(k, word, "link modes such as 1000baset-full")
		} else {
			mask[bit/32] |= 1 << (bit % 32)
		}
	}
}

// linkModeNames are the kernel's link modes in the order of their bits.
const linkModeNames = " 10baset-half 10baset-full 100baset-half 100baset-full 1000baset-half 1000baset-full" +
	" autonegotiation tp aui mii fibre bnc 10000baset-full pause asym-pause 2500basex-full backplane 1000basekx-full" +
	" 10000basekx4-full 10000basekr-full 10000baser-fec 20000basemld2-full 20000basekr2-full 40000basekr4-full" +
	" 40000basecr4-full 40000basesr4-full 40000baselr4-full 56000basekr4-full 56000basecr4-full 56000basesr4-full" +
	" 56000baselr4-full 25000basecr-full 25000basekr-full 25000basesr-full 50000basecr2-full 50000basekr2-full" +
	" 100000basekr4-full 100000basesr4-full 100000basecr4-full 100000baselr4-er4-full 50000basesr2-full 1000basex-full" +
	" 10000basecr-full 10000basesr-full 10000baselr-full 10000baselrm-full 10000baseer-full 2500baset-full" +
	" 5000baset-full fec-none fec-rs fec-baser 50000basekr-full 50000basesr-full 50000basecr-full" +
	" 50000baselr-er-fr-full 50000basedr-full 100000basekr2-full 100000basesr2-full 100000basecr2-full" +
	" 100000baselr2-er2-fr2-full 100000basedr2-full 200000basekr4-full 200000basesr4-full 200000baselr4-er4-fr4-full" +
	" 200000basedr4-full 200000basecr4-full 100baset1-full 1000baset1-full 400000basekr8-full 400000basesr8-full" +
	" 400000baselr8-er8-fr8-full 400000basedr8-full 400000basecr8-full fec-llrs 100000basekr-full 100000basesr-full" +
	" 100000baselr-er-fr-full 100000basecr-full 100000basedr-full 200000basekr2-full 200000basesr2-full" +
	" 200000baselr2-er2-fr2-full 200000basedr2-full 200000basecr2-full 400000basekr4-full 400000basesr4-full" +
	" 400000baselr4-er4-fr4-full 400000basedr4-full 400000basecr4-full 100basefx-half 100basefx-full 10baset1l-full" +
	" 800000basecr8-full 800000basekr8-full 800000basedr8-full 800000basedr8-2-full 800000basesr8-full" +
	" 800000basevr8-full 10baset1s-full 10baset1s-half 10baset1s-p2mp-half 10baset1brr-full 200000basecr-full" +
	" 200000basekr-full 200000basedr-full 200000basedr-2-full 200000basesr-full 200000basevr-full 400000basecr2-full" +
	" 400000basekr2-full 400000basedr2-full 400000basedr2-2-full 400000basesr2-full 400000basevr2-full" +
	" 800000basecr4-full 800000basekr4-full 800000basedr4-full 800000basedr4-2-full 800000basesr4-full" +
	" 800000basevr4-full 1600000basecr8-full 1600000basekr8-full 1600000basedr8-full 1600000basedr8-2-full "

func linkMode(name string) int {
	before, _, found := strings.Cut(linkModeNames, " "+name+" ")
	if !found || strings.Contains(name, " ") {
		return -1
	}
	return strings.Count(before, " ")
}

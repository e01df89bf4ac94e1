package dissect

import (
	"errors"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// wishes is what the kernel's command line asks of the boot disk.
type wishes struct {
	policy [roleCount]states
	// filter has a pattern for the names of each role's partitions, or "".
	filter [roleCount]string
	// rootHash, if not empty, is the verity hash of the role hashed.
	rootHash string
	hashed   role
}

// states is a set of the states that a partition may be in.
type states uint16

const (
	withVerity states = 1 << iota
	signed
	encrypted
	withIntegrity
	unprotected
	unused
	absent
	readOnlyOn
	readOnlyOff
	growOn
	growOff

	ignored = unused | absent
	anyUse  = withVerity | signed | encrypted | withIntegrity | unprotected | ignored
	anyFlag = readOnlyOn | readOnlyOff | growOn | growOff
)

// admits reports whether a flag of the GPT entry may be as it is. Naming neither state allows both.
func (s states) admits(on, off states, isSet bool) bool {
	return s&(on|off) == 0 || isSet && s&on != 0 || !isSet && s&off != 0
}

// policyError is a disk that the policy refuses.
type policyError struct {
	role  role
	fault string
}

func (e *policyError) Error() string {
	return "by the image policy, the " + e.role.String() + " partition " + e.fault
}

// usualPolicy uses every partition that there is. The firmware must be able to read its own two.
const usualPolicy = "root=verity+signed+encrypted+unprotected+absent:usr=verity+signed+encrypted+unprotected+absent:" +
	"esp=unprotected+absent:xbootldr=unprotected+absent:=encrypted+unprotected+absent"

func readWishes(line cmdline.Line) (w wishes, err error) {
	policy, given := line.Lookup("systemd.image_policy")
	if !given {
		policy.Value = usualPolicy
	}
	if w.policy, err = parsePolicy(policy.Value); err != nil {
		return w, errors.New("systemd.image_policy= on the kernel's command line: " + err.Error())
	}
	filter, _ := line.Lookup("systemd.image_filter")
	for item := range strings.SplitSeq(filter.Value, ":") {
		name, pattern, paired := strings.Cut(item, "=")
		if r, known := parseRole(text.Trim(name)); known && paired {
			w.filter[r] = pattern
		} else if item != "" {
			return w, errors.New("systemd.image_filter= on the kernel's command line: " + strconv.Quote(item) + " is not ROLE=PATTERN")
		}
	}
	for _, r := range [...]role{root, usr} {
		hash, given := line.Lookup(r.String() + "hash")
		if !given {
			continue
		} else if w.rootHash != "" {
			return w, errors.New("the kernel's command line has both roothash= and usrhash=")
		}
		if w.rootHash, w.hashed = strings.ToLower(hash.Value), r; !isRootHash(w.rootHash) {
			return w, errors.New(hash.Key + "= on the kernel's command line is not a hash in hex digits")
		}
	}
	return w, nil
}

// parsePolicy reads the syntax of systemd.image-policy(7), such as "root=verity+signed:home=encrypted:=ignore".
func parsePolicy(s string) (policy [roleCount]states, err error) {
	switch s {
	case "", "-":
		s = "=ignore"
	case "*":
		s = "=open"
	case "~":
		s = "=absent"
	}
	fallback := ignored
	for item := range strings.SplitSeq(s, ":") {
		name, words, paired := strings.Cut(item, "=")
		r, known := parseRole(text.Trim(name))
		if !paired || !known && text.Trim(name) != "" {
			return policy, errors.New(strconv.Quote(item) + " is not ROLE=STATES")
		}
		allowed, err := parseStates(words)
		if err != nil {
			return policy, err
		} else if !known {
			fallback = allowed
		} else {
			policy[r] = allowed
		}
	}
	for r := range roleCount {
		if policy[r] != 0 {
			continue
		}
		policy[r] = fallback
		// Asking for verity on the data is asking for the partitions that it takes.
		if data := policy[r.data()]; r.isProtection() && (data&signed != 0 || data&withVerity != 0 && !r.isSignature()) {
			policy[r] = unprotected | data&(ignored|anyFlag)
		}
	}
	return policy, nil
}

func parseStates(words string) (s states, err error) {
	for word := range strings.SplitSeq(words, "+") {
		switch word = text.Trim(word); word {
		case "verity":
			s |= withVerity
		case "signed":
			s |= signed
		case "encrypted":
			s |= encrypted
		case "encryptedwithintegrity":
			s |= withIntegrity
		case "unprotected":
			s |= unprotected
		case "unused":
			s |= unused
		case "absent":
			s |= absent
		case "open":
			s |= anyUse
		case "ignore":
			s |= ignored
		case "read-only-on":
			s |= readOnlyOn
		case "read-only-off":
			s |= readOnlyOff
		case "growfs-on":
			s |= growOn
		case "growfs-off":
			s |= growOff
		case "", "-":
		case "btrfs", "erofs", "ext4", "f2fs", "squashfs", "vfat", "xfs": // These bind whoever mounts the partition.
		default:
			return 0, errors.New("unknown state " + strconv.Quote(word))
		}
	}
	if s&anyUse == 0 {
		s |= anyUse
	}
	return s, nil
}

package dissect

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/internal/digest"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/leaf/version"
)

// The attributes of a GPT entry that matter here, beside blkid.FlagNoAuto.
const (
	flagNoBlockIO = 1 << 1 // The firmware leaves the partition alone.
	flagGrow      = 1 << 59
	flagReadOnly  = 1 << 60
)

// maxSignatureJSON is far more than a signature with its certificates takes.
const maxSignatureJSON = 1 << 20

// part is a partition that has a role.
type part struct {
	blkid.Entry
	architecture string
}

// image is a disk with at most one partition chosen for each role.
type image struct {
	call   *builtin.Call
	wishes wishes
	parts  [roleCount]*part
	// unused marks the roles whose partitions the policy passes over.
	unused [roleCount]bool
	// rootHash, in hex, and signature, in base64, belong to the one role that has verity.
	rootHash, signature string
}

func examine(c *builtin.Call, entries []blkid.Entry, w wishes) (*image, error) {
	m := &image{call: c, wishes: w}
	for _, entry := range entries {
		r, architecture, known := classify(entry.Type)
		p := &part{entry, architecture}
		switch {
		case !known || !m.qualifies(r, p):
		case w.policy[r]&anyUse == absent:
			return nil, &policyError{r, "must be absent"}
		case w.policy[r]&anyUse&^ignored == 0:
			m.unused[r] = true
		case m.parts[r] == nil || r <= usrSignature && p.isBetterThan(m.parts[r]):
			m.parts[r] = p
		}
	}
	if err := m.checkVerity(); err != nil {
		return nil, err
	}
	for r := range roleCount {
		if err := m.checkPolicy(r); err != nil {
			return nil, err
		}
	}
	return m, m.findRootHash()
}

// qualifies reports whether a partition is meant for this boot of this machine.
func (m *image) qualifies(r role, p *part) bool {
	w, hidden := &m.wishes, uint64(blkid.FlagNoAuto)
	if r == esp { // The firmware's own partition has the firmware's flag.
		hidden = flagNoBlockIO
	}
	switch {
	case p.Flags&hidden != 0 || p.Name == blkid.NameUnused || w.filter[r] != "" && !glob.Match(w.filter[r], p.Name):
		return false
	case r == variable:
		return digitsOf(p.UUID) == m.variableUUID()
	case w.rootHash == "" || r > usrSignature:
		return true
	case r.data() != w.hashed:
		return r.isData()
	case r.isSignature():
		hash, _, _ := m.readSignature(p)
		return hash == w.rootHash
	case r.isData(): // The two halves of a root hash are the UUIDs of the data and of the hashes.
		return strings.HasPrefix(w.rootHash, digitsOf(p.UUID))
	}
	return strings.HasSuffix(w.rootHash, digitsOf(p.UUID))
}

func digitsOf(uuid string) string { return strings.ReplaceAll(uuid, "-", "") }

// variableUUID returns the digits of the UUID that ties a /var partition to this installation, or "" without a machine ID.
func (m *image) variableUUID() string {
	machine, ok := host.MachineID(&m.call.Roots)
	if !ok {
		return ""
	}
	kind, _ := host.ParseID(digitsOf(typeVariable))
	sum := digest.HMACSHA256(machine[:], kind[:])
	sum[6], sum[8] = sum[6]&0x0f|0x40, sum[8]&0x3f|0x80 // version 4
	return host.ID(sum[:16]).String()
}

// isBetterThan prefers the architecture that runs here, and then the name that is the higher version.
func (p *part) isBetterThan(other *part) bool {
	if mine, theirs := fitness(p.architecture), fitness(other.architecture); mine != theirs {
		return mine > theirs
	}
	return version.Compare(p.Name, other.Name) > 0
}

// fitness is highest for this processor's architecture, and next for the 32-bit one that it also runs.
func fitness(architecture string) int {
	native := host.NativeArchitecture()
	switch native + " " + architecture {
	case native + " " + native:
		return 2
	case "x86-64 x86", "arm64 arm", "s390x s390", "ppc64 ppc":
		return 1
	}
	return 0
}

// checkVerity refuses the sets of partitions that no system can start from.
func (m *image) checkVerity() error {
	for _, r := range [...]role{root, usr} {
		data, verity := m.parts[r] != nil, m.parts[r.verity()] != nil
		switch {
		case m.wishes.rootHash != "" && m.wishes.hashed == r && !m.unused[r] && (!data || !verity):
			return errors.New("no pair of " + r.String() + " and " + r.verity().String() + " partitions fits " + r.String() + "hash=")
		case verity && !data:
			return errors.New("there is a " + r.verity().String() + " partition but no " + r.String() + " partition")
		case m.parts[r.signature()] != nil && !verity:
			return errors.New("there is a " + r.signature().String() + " partition but no " + r.verity().String() + " partition")
		}
	}
	switch rootPart, usrPart := m.parts[root], m.parts[usr]; {
	case rootPart == nil || usrPart == nil:
	case rootPart.architecture != usrPart.architecture:
		return errors.New("the root partition is for " + rootPart.architecture + " and the usr partition for " + usrPart.architecture)
	case m.parts[rootVerity] != nil:
		return errors.New("a root partition with verity cannot have a usr partition beside it")
	}
	return nil
}

// checkPolicy holds what was found for a role against what systemd.image_policy= allows.
func (m *image) checkPolicy(r role) error {
	allowed, p := m.wishes.policy[r], m.parts[r]
	switch {
	case p == nil && m.unused[r] && allowed&unused != 0 || p == nil && allowed&absent != 0:
		return nil
	case p == nil:
		return &policyError{r, "is missing"}
	case !allowed.admits(readOnlyOn, readOnlyOff, p.Flags&flagReadOnly != 0):
		return &policyError{r, "has the wrong read-only flag"}
	case !allowed.admits(growOn, growOff, p.Flags&flagGrow != 0):
		return &policyError{r, "has the wrong grow-file-system flag"}
	}
	offered := unused | unprotected
	if r.isData() && m.parts[r.verity()] != nil {
		offered |= withVerity
		if m.parts[r.signature()] != nil {
			offered |= signed
		}
	}
	if header, _ := m.read(p, 8); !r.isProtection() && strings.HasPrefix(header, "LUKS\xba\xbe") {
		offered = unused | encrypted
		// The metadata of LUKS2 is JSON, which fills the first 16 KiB after a header of 4.
		if metadata, _ := m.read(p, 16<<10); strings.Contains(metadata, `"integrity":`) {
			offered |= withIntegrity
		}
	}
	if allowed&offered == 0 {
		return &policyError{r, "is not protected in the way asked for"}
	}
	return nil
}

// findRootHash takes the hash from the signature's partition, the kernel's command line, or else the partitions' UUIDs.
func (m *image) findRootHash() (err error) {
	for _, r := range [...]role{root, usr} {
		switch verity, signature := m.parts[r.verity()], m.parts[r.signature()]; {
		case signature != nil:
			m.rootHash, m.signature, err = m.readSignature(signature)
		case verity != nil && m.wishes.rootHash != "":
			m.rootHash = m.wishes.rootHash
		case verity != nil:
			m.rootHash = digitsOf(m.parts[r].UUID + verity.UUID)
		}
	}
	return err
}

func (m *image) readSignature(p *part) (rootHash, signature string, err error) {
	content, err := m.read(p, maxSignatureJSON)
	if err == nil {
		rootHash, signature, err = parseSignature(content)
	}
	if err != nil {
		return "", "", errors.New("cannot read the signature in partition " + strconv.FormatUint(p.Number, 10) + ": " + err.Error())
	}
	return rootHash, signature, nil
}

// read returns the start of a partition. It goes through the disk, since the partition may have no node yet.
func (m *image) read(p *part, limit uint64) (string, error) {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0, m.call.Device.DevNode())
	if err != nil {
		return "", err
	}
	defer rawfs.Close(fd)
	content := make([]byte, min(p.Size, limit))
	n, err := unix.Pread(fd, content, int64(p.Start))
	return string(content[:max(n, 0)]), err
}

// parseSignature reads a JSON object that is padded with NULs. It returns lower-case hex digits, and base64.
func parseSignature(content string) (rootHash, signature string, err error) {
	content, _, _ = strings.Cut(content, "\x00")
	rootHash = strings.ToLower(jsonString(content, "rootHash"))
	if !isRootHash(rootHash) {
		return "", "", errors.New(`it has no "rootHash" in hex digits`)
	}
	// Some writers escape the slash, and some break base64 into lines.
	signature = strings.ReplaceAll(strings.ReplaceAll(jsonString(content, "signature"), `\/`, "/"), `\n`, "")
	for _, c := range []byte(signature) {
		if !text.IsAlnum(c) && c != '+' && c != '/' && c != '=' {
			signature = ""
		}
	}
	if signature == "" {
		return "", "", errors.New(`it has no "signature" in base64`)
	}
	return rootHash, signature, nil
}

// jsonString returns a member of a flat object, with its escapes, or "". The value must not hold a quote.
func jsonString(object, name string) string {
	_, rest, _ := strings.Cut(object, `"`+name+`"`)
	rest, hasColon := strings.CutPrefix(text.TrimLeft(rest), ":")
	rest, opened := strings.CutPrefix(text.TrimLeft(rest), `"`)
	if value, _, closed := strings.Cut(rest, `"`); hasColon && opened && closed {
		return value
	}
	return ""
}

// isRootHash reports whether s is hex digits for 16 to 64 bytes.
func isRootHash(s string) bool {
	return len(s) >= 32 && len(s) <= 128 && len(s)%2 == 0 && strings.Trim(s, "0123456789abcdef") == ""
}

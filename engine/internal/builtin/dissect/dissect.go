// Package dissect is the builtin that tells which partition of the boot disk is for what, by the
// Discoverable Partitions Specification. Rules make the links in /dev/disk/by-designator from its properties.
//
//	IMPORT{builtin}="dissect_image probe"    on a disk: sets ID_DISSECT_IMAGE and ID_DISSECT_PART<N>_*
//	IMPORT{builtin}="dissect_image copy"     on partition N: sets ID_DISSECT_PART_* from the disk's
package dissect

import (
	"errors"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/leaf/edition"
)

const partPrefix = "ID_DISSECT_PART"

func partSuffixes() []string {
	return []string{
		"_DESIGNATOR", "_ARCHITECTURE", "_HAS_VERITY", "_HAS_VERITY_SIG",
		"_ROOTHASH", "_ROOTHASH_SIG", "_VERITY_DEVICE", "_VERITY_SIG_DEVICE",
	}
}

// Run is the builtin.
func Run(c *builtin.Call) error {
	if edition.Small {
		return errors.New("dissect_image" + edition.LeftOut)
	}
	switch {
	case len(c.Args) == 1 && c.Args[0] == "probe":
		return probe(c)
	case len(c.Args) == 1 && c.Args[0] == "copy":
		return copyFromDisk(c)
	}
	return errors.New(`dissect_image takes one word, "probe" or "copy"`)
}

func copyFromDisk(c *builtin.Call) error {
	disk, number := c.Device.Parent(), c.Device.Property("PARTN")
	if c.Device.DevType() != "partition" || disk == nil || number == "" {
		return builtin.ErrNoResult
	}
	for _, suffix := range partSuffixes() {
		if value, ok := disk.LookupProperty(partPrefix + number + suffix); ok {
			c.Set(partPrefix+suffix, value)
		}
	}
	return nil
}

func probe(c *builtin.Call) error {
	d := c.Device
	if !d.IsBlock() || !blkid.ScansPartitions(d) {
		return nil
	}
	if c.Replay {
		keepPrevious(c)
		return nil
	}
	scheme, entries, err := blkid.ReadTable(d)
	switch {
	case c.DryRun && (err == unix.EACCES || err == unix.EPERM || err == unix.ENOENT):
		keepPrevious(c)
		return nil
	case err == unix.ENOENT || err == unix.ENODEV || err == unix.ENXIO: // It has gone.
		return nil
	case err != nil || scheme != "gpt":
		return err
	}
	wishes, err := readWishes(c.Cmdline())
	if err != nil {
		return err
	}
	found, err := examine(c, entries, wishes)
	// Once the system runs from its root and /usr, their protection is no longer to be decided.
	var refusal *policyError
	if errors.As(err, &refusal) && !blkid.InInitrd(c.System) {
		for r := root; r <= usrSignature; r++ {
			wishes.policy[r] = ignored
		}
		found, err = examine(c, entries, wishes)
	}
	if errors.As(err, &refusal) {
		c.Log.Warn("dissect_image: the partitions get no roles: ", err.Error())
		return nil
	} else if err != nil {
		return errors.New("the partitions get no roles: " + err.Error())
	}
	found.export(c)
	return nil
}

// keepPrevious stands in for a probe where the node cannot be read.
func keepPrevious(c *builtin.Call) {
	keys := []string{"ID_DISSECT_IMAGE", "ID_DISSECT_IMAGE_ARCHITECTURE"}
	for _, entry := range c.Device.List(".") {
		if number := c.Device.Attr(entry.Name + "/partition"); number != "" {
			for _, suffix := range partSuffixes() {
				keys = append(keys, partPrefix+number+suffix)
			}
		}
	}
	for i := 0; i < len(keys) && c.Previous != nil; i++ {
		if value, ok := c.Previous(keys[i]); ok {
			c.Set(keys[i], value)
		}
	}
}

func (m *image) export(c *builtin.Call) {
	c.Set("ID_DISSECT_IMAGE", "1")
	for _, p := range [...]*part{m.parts[root], m.parts[usr]} {
		if p != nil {
			c.Set("ID_DISSECT_IMAGE_ARCHITECTURE", p.architecture)
			break
		}
	}
	link := c.Roots.Dev + "/disk/by-diskseq/" + c.Device.Property("DISKSEQ") + "-part"
	for r := range roleCount {
		p := m.parts[r]
		if p == nil {
			continue
		}
		set := func(suffix, value string) {
			if value != "" {
				c.Set(partPrefix+p.number()+suffix, value)
			}
		}
		set("_DESIGNATOR", r.String())
		set("_ARCHITECTURE", p.architecture)
		if !r.isData() || m.parts[r.verity()] == nil {
			continue
		}
		set("_HAS_VERITY", "1")
		set("_VERITY_DEVICE", link+m.parts[r.verity()].number())
		if signature := m.parts[r.signature()]; signature != nil {
			set("_HAS_VERITY_SIG", "1")
			set("_VERITY_SIG_DEVICE", link+signature.number())
		}
		set("_ROOTHASH", m.rootHash)
		set("_ROOTHASH_SIG", m.signature)
	}
}

func (p *part) number() string { return strconv.FormatUint(p.Number, 10) }

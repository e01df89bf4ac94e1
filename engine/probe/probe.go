// Package probe tells what a disk, a partition or an image file holds, as the blkid builtin does for rules.
// It only reads, and needs neither a daemon nor the device database.
package probe

import "github.com/udevbox/udevbox/engine/internal/builtin/blkid"

type (
	// Options say what to look at, and for what. The zero value looks at a whole volume for every format.
	Options = blkid.Options
	// Result lists what was found, under libblkid's names and in its order. Get("LABEL") returns one value, or "".
	// The values are as on the disk, so escape them before they reach a terminal or a path.
	Result = blkid.Tags
	// Tag is an element of a Result.
	Tag = blkid.Tag
	// Clash is the error for a volume with the signatures of formats that cannot share it.
	Clash = blkid.Clash
)

// Path probes a block device, a UBI volume or an image file. The result is empty if it holds nothing known.
// It blocks for as long as the device's reads do.
//
// The error is a *Clash, a bare errno such as EACCES or ENOMEDIUM, or a limit that the content exceeds.
// If the node could be opened, a partition's PART_ENTRY_* tags are returned even then.
func Path(path string, o Options) (Result, error) { return blkid.Path(path, o) }

// Types returns the values that the tag TYPE can have, sorted.
func Types() []string { return blkid.Types() }

// Escaped returns a value as the links in /dev/disk spell it, with \xNN for each unsafe byte.
func Escaped(value string) string { return blkid.Escaped(value) }

// Readable returns a value as ID_FS_LABEL spells it, with "_" for white space and for bytes that are not UTF-8.
func Readable(value string) string { return blkid.Readable(value) }

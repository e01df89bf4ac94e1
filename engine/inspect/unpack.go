package inspect

import "github.com/udevbox/udevbox/engine/internal/builtin/kmod/unpack"

// UnpackModule returns the content of a .ko.gz, .ko.xz or .ko.zst file, which must not be longer than limit.
func UnpackModule(packed []byte, limit int) ([]byte, error) { return unpack.Bytes(packed, limit) }

// Package unpack decodes gzip, xz and Zstandard files that fit in memory.
//
// The output doubles as the window, and tables are built for each call. That makes the decoders far smaller than
// the streaming libraries, with nothing to do at start-up. The build tag "small" leaves them out.
package unpack

import "errors"

// ErrTooLarge is the error for output past the caller's limit.
var ErrTooLarge = errors.New("the module is too large")

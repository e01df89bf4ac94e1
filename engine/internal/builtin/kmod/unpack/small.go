//go:build small

package unpack

import "errors"

// Bytes fails: this build has no decoders.
func Bytes([]byte, int) ([]byte, error) {
	return nil, errors.New(`the kernel cannot unpack it, nor can a udevbox built with the tag "small"; install it uncompressed`)
}

//go:build !small

package blkid

// withRareFormats is false in the small build, where the compiler then drops their readers.
const withRareFormats = true

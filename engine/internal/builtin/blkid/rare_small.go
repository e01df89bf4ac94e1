//go:build small

package blkid

const withRareFormats = false

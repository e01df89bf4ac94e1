//go:build small

package edition

// Small says that the build tag "small" is set.
const Small = true

// Package edition tells the two builds apart. What stands behind a test of Small is not linked into the other.
package edition

// LeftOut follows the name of something that the small build lacks.
const LeftOut = " is left out of the small build of udevbox"

package link

import (
	"flag"
	"testing"
)

// TestMain makes the property tests the same on every run. The option -rapid.seed still overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

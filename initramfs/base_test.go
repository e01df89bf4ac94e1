package initramfs

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func packed(t testing.TB, compress bool, base []byte, names ...string) []byte {
	t.Helper()
	a := archive{entries: map[string]entry{}, base: slices.Clone(base)}
	for _, name := range names {
		a.put(name, entry{mode: fileMode, content: []byte("TRAILER!!!\x00 is only content here")})
	}
	content, err := a.pack(compress)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestWhichBasesKeepWholeIndexes(t *testing.T) {
	const module = "/usr/lib/modules/6.1.0/kernel/a.ko"
	microcode := packed(t, false, nil, "/kernel/x86/microcode/AuthenticAMD.bin")
	for name, c := range map[string]struct {
		base []byte
		want bool
	}{
		"plain":           {packed(t, false, nil, "/init"), false},
		"compressed":      {packed(t, true, nil, "/init"), false},
		"with a module":   {packed(t, true, nil, "/init", module), true},
		"with kmod":       {packed(t, false, nil, "/usr/bin/kmod"), true},
		"after microcode": {packed(t, true, microcode, module), true},
		"two compressed":  {packed(t, true, packed(t, true, nil, "/init"), module), true},
		"cut short":       {microcode[:len(microcode)/2], true},
		"lz4":             {[]byte("\x02\x21\x4c\x18"), true},
		"not given":       {nil, true},
	} {
		if got := mayUseModules(c.base); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

// Whatever follows the archive could hold modules.
func TestABaseWithMoreAfterItKeepsWholeIndexes(t *testing.T) {
	random, plain := rand.New(rand.NewPCG(1, 2)), packed(t, false, nil, "/init")
	for range 200 {
		tail := append(make([]byte, random.IntN(600)), byte(1+random.IntN(255)))
		if !mayUseModules(slices.Concat(plain, tail)) {
			t.Fatalf("%x was overlooked", tail)
		}
	}
}

func FuzzBase(f *testing.F) {
	f.Add(packed(f, false, nil, "/init"))
	f.Add(packed(f, true, nil, "/init"))
	f.Fuzz(func(t *testing.T, base []byte) {
		if !mayUseModules(base) && len(base) < len("070701") {
			t.Errorf("%q was taken for an archive", base)
		}
	})
}

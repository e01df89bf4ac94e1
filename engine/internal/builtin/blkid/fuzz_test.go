package blkid

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

// sparse is a disk as a list of pieces, each a 4-byte offset and pieceSize bytes. The rest is zero.
// So a few kilobytes of input reach every place that a probe looks at.
type sparse []byte

const pieceSize = 32

func (s sparse) ReadAt(into []byte, at int64) (int, error) {
	clear(into)
	for ; len(s) >= 4+pieceSize; s = s[4+pieceSize:] {
		if start := int64(block(s).le32(0)) - at; start >= 0 && start < int64(len(into)) {
			copy(into[start:], s[4:4+pieceSize])
		}
	}
	return len(into), nil
}

// recorder keeps the first pieces that are not zero from each read.
type recorder struct {
	io.ReaderAt
	seen sparse
}

func (r *recorder) ReadAt(into []byte, at int64) (int, error) {
	n, err := r.ReaderAt.ReadAt(into, at)
	for i, kept := 0, 0; i+pieceSize <= n && kept < 200; i += pieceSize {
		if !block(into).isZero(i, pieceSize) {
			r.seen = append(append(r.seen, le(4, uint64(at)+uint64(i))...), into[i:i+pieceSize]...)
			kept++
		}
	}
	return n, err
}

// shrink returns what a probe sees of a sample.
func shrink(t testing.TB, image string) (pieces sparse, size uint32) {
	file, err := os.Open(image)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	content := disk{file, t}
	v, r := volumeOf(content), &recorder{ReaderAt: content}
	v.image = r
	_, _ = v.probe() // a clash is a good seed too
	return r.seen, uint32(v.size)
}

// checkHostile probes a disk and checks what must hold whatever is on it.
func checkHostile(t testing.TB, pieces sparse, size uint32, largeSectors bool) {
	v := &volume{image: pieces, size: uint64(size), sectorSize: 512, whole: true}
	if largeSectors {
		v.sectorSize = 4096
	}
	defer v.release()
	keys := probedKeys()
	check := func(key, value string) {
		namesLink := strings.HasSuffix(key, "_ENC") || strings.HasPrefix(key, "ID_PART_")
		switch {
		case !slices.Contains(keys, key):
			t.Fatalf("a replay would lose %s", key)
		case len(value) > maxValue || !utf8.ValidString(value) || strings.ContainsAny(value, "\n\x00"):
			t.Fatalf("%s=%q", key, value)
		case namesLink && strings.ContainsAny(value, "/ "):
			t.Fatalf("%s=%q is not one name", key, value)
		}
	}
	tags, _ := v.probe()
	export(tags, check)
	gptSectorSize(v)
	readTable(v, func(p partition) {
		var entry Tags
		p.describe(&entry)
		export(entry, check)
	})
	if v.reads > maxReads+16 {
		t.Fatalf("%d reads", v.reads)
	}
}

func seeds() []sample {
	return slices.Concat(slices.DeleteFunc(madeByTools(), func(s sample) bool { return s.rare }), crafted(), []sample{
		{name: "chain", sizeMiB: 2, craft: func(d disk) { d.chain(4, 7, 0) }},
		{name: "dasd", sizeMiB: 8, craft: disk.dasdCompatible},
		{name: "bsd", sizeMiB: 2, craft: func(d disk) { d.bsdLabel(512) }},
		{name: "short gpt", sizeMiB: 2, craft: func(d disk) { d.gpt(4) }},
	})
}

// FuzzProbe has a seed for each sample that is not rare.
func FuzzProbe(f *testing.F) {
	for _, s := range seeds() {
		if !s.isLeftOut() {
			pieces, size := shrink(f, s.make(f))
			f.Add([]byte(pieces), size, false)
		}
	}
	f.Fuzz(func(t *testing.T, pieces []byte, size uint32, largeSectors bool) {
		checkHostile(t, pieces, size, largeSectors)
	})
}

// checkDamaged probes seeded variants of a sample, with extreme bytes in its fields or its end cut off.
func checkDamaged(t testing.TB, image string, rounds int) {
	pieces, size := shrink(t, image)
	random := rand.New(rand.NewPCG(3, 4))
	for round := 0; round < rounds && len(pieces) > 0; round++ {
		damaged, size := bytes.Clone(pieces), size
		for range 1 + random.IntN(4) {
			at := random.IntN(len(damaged))
			copy(damaged[at:], bytes.Repeat([]byte{0, 0xff, 0x80, 1, '\n', '/'}[random.IntN(6):][:1], 1<<random.IntN(4)))
		}
		if round%8 == 0 {
			size = uint32(block(pieces).le32(random.IntN(len(pieces)/(4+pieceSize))*(4+pieceSize))) + random.Uint32N(2*kib)
		}
		checkHostile(t, damaged, size, round%16 == 1)
	}
}

package index

import (
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// compile writes a binary index in which each pattern's value is its place in the list.
func compile(patterns []string) string {
	out := []byte(signature + "\x00\x01root")
	var write func(members []int, depth int) uint32
	write = func(members []int, depth int) uint32 {
		first, end := patterns[members[0]], depth
		for end < len(first) && !slices.ContainsFunc(members, func(i int) bool { return !strings.HasPrefix(patterns[i], first[:end+1]) }) {
			end++
		}
		var values []int
		groups, children := map[byte][]int{}, map[byte]uint32{}
		for _, i := range members {
			if len(patterns[i]) == end {
				values = append(values, i)
			} else {
				groups[patterns[i][end]] = append(groups[patterns[i][end]], i)
			}
		}
		leads := slices.Sorted(maps.Keys(groups))
		for _, c := range leads {
			children[c] = write(groups[c], end+1)
		}
		node := uint32(len(out))
		if end > depth {
			node, out = node|hasPrefix, append(out, first[depth:end]+"\x00"...)
		}
		if len(leads) > 0 {
			node, out = node|hasChildren, append(out, leads[0], leads[len(leads)-1])
			for c := leads[0]; c <= leads[len(leads)-1]; c++ {
				out = binary.BigEndian.AppendUint32(out, children[c])
			}
		}
		if len(values) > 0 {
			node, out = node|hasValues, binary.BigEndian.AppendUint32(out, uint32(len(values)))
			for _, i := range values {
				out = append(binary.BigEndian.AppendUint32(out, uint32(i)), strconv.Itoa(i)+"\x00"...)
			}
		}
		return node
	}
	all := make([]int, len(patterns))
	for i := range all {
		all[i] = i
	}
	root := write(all, 0)
	binary.BigEndian.PutUint32(out[headerSize-4:], root)
	return string(out)
}

func TestBothFormsMatchAsGlobDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(parts ...string) (s string) {
		for range 1 + random.IntN(7) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	for range 300 {
		var patterns []string
		var listing string
		for i := range 30 {
			patterns = append(patterns, word("a", "a", "b", "b", ":", "*", "*", "?", "[a-b]", "[!a]", `\a`))
			listing += "alias " + patterns[i] + " " + strconv.Itoa(i) + "\n"
		}
		var bin, txt Index
		if err := errors.Join(bin.attach(compile(patterns), Aliases, true), txt.attach(listing, Aliases, false)); err != nil {
			t.Fatal(err)
		}
		for range 30 {
			key := word("a", "b", ":", "ab", "*", "\xe9")
			var want []string
			for i, pattern := range patterns {
				if glob.Match(pattern, key) {
					want = append(want, strconv.Itoa(i))
				}
			}
			for _, x := range []*Index{&bin, &txt} {
				if got, err := x.Lookup(key); err != nil || !slices.Equal(got, want) {
					t.Fatalf("%q in %q, binary %v: got %v, %v; want %v", key, patterns, x == &bin, got, err, want)
				}
			}
		}
	}
}

func open(t testing.TB, kind Kind, binary bool) *Index {
	x, err := Open(lab.DebianKernel(t).Modules(), kind, binary)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	return &x
}

func TestDebiansIndexesAgreeInBothForms(t *testing.T) {
	for _, kind := range []Kind{Aliases, Symbols, Dependencies, Builtins} {
		bin, txt := open(t, kind, true), open(t, kind, false)
		content, err := os.ReadFile(txt.Path)
		if err != nil || len(content) == 0 {
			t.Fatal(txt.Path, err)
		}
		for rest := string(content); rest != ""; {
			var pattern string
			if pattern, _, rest = txt.lines.parse(rest); pattern == "" || strings.Contains(pattern, "[") {
				continue
			}
			key := Normal(strings.NewReplacer("*", "0A", "?", "1").Replace(pattern))
			got, err := bin.Lookup(key)
			want, _ := txt.Lookup(key)
			slices.Sort(got)
			slices.Sort(want)
			if err != nil || len(got) == 0 || kind != Builtins && !slices.Equal(got, want) || len(got) != len(want) {
				t.Fatalf("%s: %s: binary %q, %v; text %q", kind, key, got, err, want)
			}
		}
	}
}

var unmatched = []string{
	"acpi:PNP0A08:PNP0A03:", "platform:serial8250", "pci:v00001B36d0000000Csv00001B36sd00000000bc06sc04i00",
	"usb:v0627p0001d0000dc00dsc00dp00ic7Fisc00ip00in00",
}

func TestMissAllocatesNothing(t *testing.T) {
	x := open(t, Aliases, true)
	for _, key := range unmatched {
		var got []string
		if count := testing.AllocsPerRun(5, func() { got, _ = x.Lookup(key) }); count != 0 || got != nil {
			t.Errorf("%s: %v, with %v allocations", key, got, count)
		}
	}
}

func TestLoopsAndSharedNodesAreRefused(t *testing.T) {
	// Each node's children "*" and "+" are the node before it, which makes 2^40 paths.
	shared := []byte(signature + "\x00\x01root\x00")
	node := uint32(hasPrefix | headerSize)
	for range 40 {
		next := hasChildren | uint32(len(shared))
		shared = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(append(shared, "*+"...), node), node)
		node = next
	}
	binary.BigEndian.PutUint32(shared[headerSize-4:], node)
	for _, data := range []string{string(shared), signature + "\x00\x01\x20\x00\x00\x0c**\x20\x00\x00\x0c"} {
		var x Index
		if err := x.attach(data, Aliases, true); err != nil {
			t.Fatal(err)
		}
		if _, err := x.Lookup(strings.Repeat("+", 100)); !errors.Is(err, ErrDamaged) {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzLookup(f *testing.F) {
	f.Add(compile([]string{"pci:v*d01*", "pci:v02d[0-3]?", "acpi*:A:*", "a"}), "pci:v02d01")
	f.Add("# comment\nalias a-b* c-d\nkernel/a-b.ko.xz: kernel/c.ko\n", "a_b")
	f.Fuzz(func(t *testing.T, data, key string) {
		for i, kind := range []Kind{Aliases, Aliases, Dependencies} {
			var x Index
			if x.attach(data, kind, i == 0) != nil {
				continue
			}
			first, _ := x.Lookup(key)
			if again, _ := x.Lookup(key); !slices.Equal(first, again) {
				t.Errorf("first %q, then %q", first, again)
			}
		}
	})
}

func BenchmarkMiss(b *testing.B) {
	for _, binary := range []bool{true, false} {
		x := open(b, Aliases, binary)
		for _, key := range unmatched {
			b.Run(x.Path[strings.LastIndexByte(x.Path, '.')+1:]+"/"+key[:3], func(b *testing.B) {
				for b.Loop() {
					_, _ = x.Lookup(key)
				}
			})
		}
	}
}

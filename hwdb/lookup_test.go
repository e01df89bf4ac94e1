package hwdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/leaf/glob"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compiled(s *Source) []byte {
	var out bytes.Buffer
	if n := must(s.WriteTo(&out)); n != int64(out.Len()) {
		panic("WriteTo miscounted")
	}
	return out.Bytes()
}

// build compiles files that have nothing wrong, and names them 1.hwdb and so on.
func build(t testing.TB, files ...string) *DB {
	t.Helper()
	var s Source
	for i, content := range files {
		if findings := s.Add(fmt.Sprint(i+1, ".hwdb"), content); findings != nil {
			t.Fatalf("%v in\n%s", findings, content)
		}
	}
	return must(New(compiled(&s)))
}

func lines(db *DB, key string) []string {
	var lines []string
	for _, p := range must(db.Lookup(key)) {
		lines = append(lines, p.Name+"="+p.Value)
	}
	return lines
}

// answer ignores the order.
func answer(db *DB, key string) string {
	return strings.Join(slices.Sorted(slices.Values(lines(db, key))), " ")
}

func dumped(db *DB) string {
	var out strings.Builder
	must(0, db.Dump(&out))
	return out.String()
}

const (
	first  = "a:*\n A=1\n B=1\n\na:b\n B=2\n C=2\n\na:[b-d]?\nx:*:*y\n D=3\n"
	second = "*\n C=4\n\na:b\n E=\n"
)

func TestLookup(t *testing.T) {
	db := build(t, first, second)
	for key, want := range map[string]string{
		"":       "C=4",
		"a:":     "A=1 B=1 C=4",
		"a:b":    "A=1 B=2 C=4 E=",
		"a:cz":   "A=1 B=1 C=4 D=3",
		"a:ez":   "A=1 B=1 C=4",
		"x:y:yy": "C=4 D=3",
		"x:y:yz": "C=4",
	} {
		if got := answer(db, key); got != want {
			t.Errorf("%q gives %q, want %q", key, got, want)
		}
	}
	if got := answer(build(t), "a"); got != "" {
		t.Errorf("an empty database gives %q", got)
	}
}

func TestExplain(t *testing.T) {
	want := []Origin{
		{Property{"C", "4"}, "2.hwdb", 2, false},
		{Property{"A", "1"}, "1.hwdb", 2, false},
		{Property{"B", "2"}, "1.hwdb", 6, false},
		{Property{"E", ""}, "2.hwdb", 5, false},
		{Property{"B", "1"}, "1.hwdb", 3, true},
		{Property{"C", "2"}, "1.hwdb", 7, true},
	}
	if diff := cmp.Diff(want, must(build(t, first, second).Explain("a:b"))); diff != "" {
		t.Error(diff)
	}
}

func TestDump(t *testing.T) {
	if diff := cmp.Diff("# 1.hwdb\n"+first+"\n# 2.hwdb\n"+second, dumped(build(t, first, second))); diff != "" {
		t.Error(diff)
	}
}

func randomText(random *rand.Rand, most int, pieces ...string) string {
	text := ""
	for range random.IntN(most + 1) {
		text += pieces[random.IntN(len(pieces))]
	}
	return text
}

// randomPattern has a backslash only after a wildcard, since before one it is a plain character.
func randomPattern(random *rand.Rand) string {
	pattern := "a" + randomText(random, 6, "a", "a", "b", "b", ":", "*", "*", "?", "[ab]", "[!a]", "[a-b]", "[]a]", "-", "[", "]", "[[:alpha:]]", `*\a`)
	return pattern[random.IntN(min(len(pattern), 2)):]
}

func randomKey(random *rand.Rand) string { return randomText(random, 8, "a", "a", "b", ":", "]", "-") }

// Neither the tree, nor pruning it, nor a dump, nor a subset may change what trying every pattern gives.
func TestLookupEqualsTryingEveryPattern(t *testing.T) {
	random, found := rand.New(rand.NewPCG(1, 2)), 0
	for range 400 {
		var records [][3]string
		content := ""
		for i := range 30 {
			record := [3]string{randomPattern(random), fmt.Sprint("P", random.IntN(15)), fmt.Sprint(i)}
			records, content = append(records, record), content+record[0]+"\n "+record[1]+"="+record[2]+"\n\n"
		}
		var keys []string
		for range 40 {
			keys = append(keys, randomKey(random))
		}
		var subset Source
		subset.Add("subset", content)
		subset.KeepMatches(MatchingAny(keys))
		db := build(t, content)
		for name, db := range map[string]*DB{"whole": db, "dump": build(t, dumped(db)), "subset": must(New(compiled(&subset)))} {
			for _, key := range keys {
				want, got := map[string]string{}, map[string]string{}
				for _, record := range records {
					if glob.Match(record[0], key) {
						want[record[1]] = record[2]
					}
				}
				for _, p := range must(db.Lookup(key)) {
					got[p.Name] = p.Value
				}
				if found += len(want); fmt.Sprint(got) != fmt.Sprint(want) {
					t.Fatalf("%s: %q gives %v, want %v, in\n%s", name, key, got, want, content)
				}
			}
		}
	}
	if found < 10000 {
		t.Errorf("only %d answers were compared", found)
	}
}

func TestSearchSkipsBranchesThatCannotMatch(t *testing.T) {
	var content strings.Builder
	for i := range 10000 {
		fmt.Fprintf(&content, "dmi:bvn*:svn%04d:pn*\n MODEL=%d\n\n", i, i)
	}
	s := search{reader: reader{DB: build(t, content.String())}, key: "dmi:bvnX:bvr1:svn4711:pnY:"}
	s.run()
	if read := len(s.data) - s.budget; len(s.hits) != 1 || read > 1000 {
		t.Errorf("%d hits after reading %d bytes of nodes", len(s.hits), read)
	}
}

func TestManyStarsAreNotExponential(t *testing.T) {
	db := build(t, strings.Repeat("*a", 1000)+"b\n A=1\n")
	key := strings.Repeat("a", 4000)
	if miss, hit := answer(db, key), answer(db, key+"b"); miss != "" || hit != "A=1" {
		t.Errorf("got %q and %q", miss, hit)
	}
}

func TestMissAllocatesNothing(t *testing.T) {
	db := build(t, first)
	if n := testing.AllocsPerRun(10, func() { must(db.Lookup("x:y:yz")) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// useAll reads a database in every way. It returns the first error.
func useAll(data []byte, key string) error {
	db, err := New(data)
	if err != nil {
		return err
	}
	_, lookupErr := db.Lookup(key)
	_, explainErr := db.Explain(key)
	return errors.Join(lookupErr, explainErr, db.Dump(io.Discard))
}

func TestDamageIsAnError(t *testing.T) {
	whole := build(t, first, second).data
	for size := range whole {
		if err := useAll(whole[:size], "a:b"); !errors.Is(err, ErrCorrupt) {
			t.Fatalf("cut to %d bytes: %v", size, err)
		}
	}
	root := int(number(whole, headerRoot))
	for name, change := range map[string][2]int{
		"cycle":           {root + nodeSize + edgeChild, root},
		"root outside":    {headerRoot, len(whole)},
		"too many values": {root + nodeValueCount, -1},
		"label outside":   {root + nodeLabel, len(whole)},
		"no node size":    {headerNodeSize, 0},
		"endless string":  {len(whole) - 8, -1},
	} {
		data := slices.Clone(whole)
		putNumber(data, change[0], change[1])
		if err := useAll(data, "a:b"); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// Nodes that share their children stand for 2^100 patterns.
func TestSharedNodesAreAnError(t *testing.T) {
	data, child := slices.Clone(build(t).data[:headerSize+nodeSize]), headerSize
	for range 100 {
		n := make([]byte, nodeSize+2*edgeSize)
		n[nodeEdgeCount] = 2
		for i, c := range []byte("*?") {
			n[nodeSize+i*edgeSize] = c
			putNumber(n, nodeSize+i*edgeSize+edgeChild, child)
		}
		data, child = append(data, n...), len(data)
	}
	putNumber(data, headerRoot, child)
	putNumber(data, headerFileSize, len(data))
	db := must(New(data))
	if _, err := db.Lookup(strings.Repeat("a", 100)); err != errNotATree {
		t.Errorf("Lookup: %v", err)
	}
	if err := db.Dump(io.Discard); err != errNotATree {
		t.Errorf("Dump: %v", err)
	}
}

func TestFileTruncatedUnderTheMapping(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hwdb.bin")
	must(0, os.WriteFile(path, build(t, first).data, 0o644))
	db := must(Open(path))
	before := must(db.Lookup("a:"))
	must(0, os.Truncate(path, 0))
	_, lookupErr := db.Lookup("a:")
	_, explainErr := db.Explain("a:")
	for _, err := range []error{lookupErr, explainErr, db.Dump(io.Discard)} {
		if err != errShrunk {
			t.Errorf("got %v", err)
		}
	}
	must(0, db.Close())
	if got := fmt.Sprint(before); got != "[{A 1} {B 1}]" {
		t.Errorf("the earlier answer became %s", got)
	}
	if _, err := db.Lookup("a:"); err == nil {
		t.Error("a closed database answers")
	}
}

func FuzzBinary(f *testing.F) {
	f.Add(build(f, first, second).data, "a:b")
	f.Add(build(f, "*a[b]\n*a[c]\n A=1\n").data, "xab")
	f.Fuzz(func(t *testing.T, data []byte, key string) {
		if data = slices.Clone(data); len(data) >= headerSize {
			putNumber(data, headerFileSize, len(data))
		}
		if err := useAll(data, key); err != nil && !errors.Is(err, ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

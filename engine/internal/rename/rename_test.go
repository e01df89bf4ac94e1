package rename

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/link/netif"
)

// fakeKernel is one before Linux 6.2, which does not rename an interface that is up.
type fakeKernel struct {
	kernel
	names  map[int]string
	up     map[int]bool
	states map[int]netif.State
	moves  int
	after  func() // runs after each move
}

func (k *fakeKernel) State(index int) (*netif.State, error) {
	state := k.states[index]
	state.Index, state.Up = index, k.up[index]
	return &state, nil
}

func (k *fakeKernel) StateOf(name string) (*netif.State, error) {
	for index := range k.names {
		if k.names[index] == name {
			return k.State(index)
		}
	}
	return nil, unix.ENODEV
}

func (k *fakeKernel) AddAlternativeName(index int, name string) error {
	if k.has(name) {
		return unix.EEXIST
	}
	state := k.states[index]
	state.AlternativeNames = append(state.AlternativeNames, name)
	k.states[index] = state
	return nil
}

func (k *fakeKernel) Name(index int) (string, error) {
	if name, ok := k.names[index]; ok {
		return name, nil
	}
	return "", unix.ENODEV
}

func (k *fakeKernel) has(name string) bool {
	return slices.Contains(slices.Collect(maps.Values(k.names)), name)
}

func (k *fakeKernel) Rename(index int, name string) error {
	for number, pattern := 0, name; strings.Contains(pattern, "%d") && (name == pattern || k.has(name)); number++ {
		name = fmt.Sprintf(pattern, number)
	}
	switch old, ok := k.names[index]; {
	case !ok:
		return unix.ENODEV
	case k.up[index]:
		return unix.EBUSY
	case old == name:
		return nil
	case k.has(name):
		return unix.EEXIST
	}
	k.names[index] = name
	if k.moves++; k.after != nil {
		k.after()
	}
	return nil
}

type fixture struct {
	*fakeKernel
	dir  string
	said strings.Builder
}

// newFixture has eth1, eth2 and so on, each with its number as its index.
func newFixture(dir string, count int) *fixture {
	f := &fixture{fakeKernel: &fakeKernel{names: map[int]string{}, up: map[int]bool{}, states: map[int]netif.State{}}, dir: dir}
	for index := 1; index <= count; index++ {
		f.names[index] = "eth" + strconv.Itoa(index)
	}
	return f
}

// process returns a new Renamer, which knows only what is on disk.
func (f *fixture) process() *Renamer {
	r := New(f.dir, logger.New(&f.said, logger.Info))
	r.kernel = f.fakeKernel
	return r
}

func (f *fixture) want(index int, name string) (bool, error) {
	return f.process().Rename(index, f.names[index], name)
}

func (f *fixture) expect(t *testing.T, names string, waiting bool) {
	t.Helper()
	var got []string
	for _, index := range slices.Sorted(maps.Keys(f.names)) {
		got = append(got, f.names[index])
	}
	if strings.Join(got, " ") != names || f.process().anyWaiting() != waiting {
		t.Fatalf("got %s, waiting %t; want %s, waiting %t; the log is\n%s", got, f.process().anyWaiting(), names, waiting, &f.said)
	}
}

// crashing runs work, which stops dead after a number of moves.
func (f *fixture) crashing(moves int, work func()) {
	moves += f.moves
	f.after = func() {
		if f.moves == moves {
			panic(f)
		}
	}
	defer func() {
		f.after = nil
		if cause := recover(); cause != nil && cause != f {
			panic(cause)
		}
	}()
	work()
}

func (f *fixture) wantAll(names ...string) {
	for i, name := range names {
		_, _ = f.want(i+1, name)
	}
}

func isTemporary(name string) bool { return strings.HasPrefix(name, "swap_") }

// Any wishes, in any order, with crashes anywhere, end as a simple model says.
func TestRandomWishes(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		_ = os.Remove(dir + "/renames")
		count := rapid.IntRange(2, 7).Draw(t, "interfaces")
		f := newFixture(dir, count)
		pool := append(slices.Sorted(maps.Values(f.names)), "lan")
		wishes := rapid.Permutation(pool).Draw(t, "wishes")
		claimed := rapid.Permutation(slices.Sorted(maps.Keys(f.names))).Draw(t, "order")[rapid.IntRange(0, 1).Draw(t, "unclaimed"):]
		// An interface gets its wish unless the name's holder stays.
		stays := map[string]bool{}
		for index, name := range f.names {
			stays[name] = !slices.Contains(claimed, index)
		}
		for range count {
			for index, name := range f.names {
				stays[name] = stays[name] || stays[wishes[index-1]]
			}
		}
		want := maps.Clone(f.names)
		for index, name := range want {
			if !stays[name] {
				want[index] = wishes[index-1]
			}
		}
		for _, index := range claimed {
			// A process that dies while it finishes an earlier one's ring has not begun its own event, which comes again.
			for begun := false; !begun; {
				recovering := slices.ContainsFunc(slices.Collect(maps.Values(f.names)), isTemporary)
				f.crashing(rapid.IntRange(1, 9).Draw(t, "moves"), func() {
					if renamed, err := f.want(index, wishes[index-1]); err != nil && err != errWaiting || renamed && f.names[index] != wishes[index-1] {
						t.Fatalf("got %t, %v", renamed, err)
					}
				})
				begun = !recovering || isTemporary(f.names[index])
			}
			f.crashing(rapid.IntRange(1, 9).Draw(t, "moves"), func() {
				if rapid.Bool().Draw(t, "retry") {
					f.process().Retry()
				}
			})
		}
		if f.process().Retry(); !maps.Equal(f.names, want) {
			t.Fatalf("got %v, want %v", f.names, want)
		}
		moves := f.moves
		if f.process().Retry(); f.moves != moves {
			t.Fatal("a second retry moved something")
		}
	})
}

func TestWaitsUntilTheNameIsFree(t *testing.T) {
	f := newFixture(t.TempDir()+"/udev", 3)
	for _, index := range []int{2, 1} {
		if renamed, err := f.want(index, "eth3"); renamed || err != errWaiting || !strings.Contains(f.said.String(), "another interface has that name") {
			t.Fatalf("got %t, %v, and the log %q", renamed, err, &f.said)
		}
	}
	f.expect(t, "eth1 eth2 eth3", true)
	delete(f.names, 3)
	f.process().Retry()
	f.expect(t, "eth1 eth3", true)
	f.process().Forget(1)
	f.expect(t, "eth1 eth3", false)
}

func TestWhoMayWaitForANameWhoseHolderHasTheSameAddress(t *testing.T) {
	for _, c := range []struct {
		holder, claimant string // kinds
		up, waits        bool
	}{
		{"", "bridge", false, false}, {"", "vlan", false, false}, {"", "dsa", false, false}, {"veth", "veth", false, false},
		{"", "", true, false}, {"", "", false, true}, {"dsa", "dsa", false, true},
	} {
		f := newFixture(t.TempDir(), 2)
		f.states[1], f.states[2] = netif.State{Kind: c.holder, Address: []byte{2, 1}}, netif.State{Kind: c.claimant, Address: []byte{2, 1}}
		_, err := f.want(2, "eth1")
		if f.up[2] = c.up; c.up {
			f.process().Retry()
		} else if !errors.Is(err, unix.EEXIST) || (err == errWaiting) != c.waits {
			t.Errorf("%+v gives %v", c, err)
		}
		f.expect(t, "eth1 eth2", c.waits)
	}
}

func TestABridgeDoesNotQueueBeforeItsCard(t *testing.T) {
	f := newFixture(t.TempDir(), 3)
	f.states[1], f.states[2] = netif.State{Kind: "bridge", Address: []byte{2, 1}}, netif.State{Address: []byte{2, 9}, PermanentAddress: []byte{2, 1}}
	f.wantAll("eth3", "eth3")
	delete(f.names, 3)
	f.process().Retry()
	f.expect(t, "eth1 eth3", false)
}

func TestARefusedNameBecomesAnAlternative(t *testing.T) {
	f := newFixture(t.TempDir(), 2)
	f.up[1] = true
	for range 2 {
		if renamed, err := f.want(1, "lan"); renamed || err != nil || !slices.Equal(f.states[1].AlternativeNames, []string{"lan"}) {
			t.Errorf("got %t, %v, %q", renamed, err, f.states[1].AlternativeNames)
		}
	}
	if _, err := f.want(1, "eth2"); err == nil || !strings.Contains(f.said.String(), "are down, so lan becomes an alternative name") {
		t.Errorf("a name in use gives %v, and the log is %q", err, &f.said)
	}
	f.expect(t, "eth1 eth2", false)
}

func TestAManualRenameEndsTheClaim(t *testing.T) {
	f := newFixture(t.TempDir(), 2)
	f.wantAll("eth2")
	f.names[1], f.names[2] = "mine", "other"
	f.process().Retry()
	f.expect(t, "mine other", false)
}

func TestAnInterfaceThatCannotBeRenamedStopsItsRing(t *testing.T) {
	f := newFixture(t.TempDir(), 3)
	f.wantAll("eth2", "eth3")
	f.up[2] = true
	_, _ = f.want(3, "eth1")
	if f.expect(t, "eth1 eth2 eth3", true); f.moves != 0 || !strings.Contains(f.said.String(), "eth2: cannot be renamed to eth3: the interface is up") {
		t.Errorf("%d moves, and the log %q", f.moves, &f.said)
	}
}

func TestARingThatFailsHalfwayIsUndone(t *testing.T) {
	f := newFixture(t.TempDir(), 3)
	f.after = func() { f.up[2] = true }
	f.wantAll("eth2", "eth3", "eth1")
	f.expect(t, "eth1 eth2 eth3", true)
	moves := f.moves
	if f.process().Retry(); f.moves != moves {
		t.Error("the ring was tried again")
	}
}

func TestANewcomerTakesTheNameDuringACrash(t *testing.T) {
	f := newFixture(t.TempDir(), 2)
	f.crashing(1, func() { f.wantAll("eth2", "eth1") })
	f.expect(t, "swap_1 eth2", true)
	f.names[3] = "eth1"
	f.process().Retry()
	f.expect(t, "eth0 eth2 eth1", true)
	_, _ = f.want(3, "wan")
	f.expect(t, "eth2 eth1 wan", false)
}

func TestForgetFinishesAnInterruptedSwap(t *testing.T) {
	f := newFixture(t.TempDir(), 2)
	f.crashing(1, func() { f.wantAll("eth2", "eth1") })
	f.process().Forget(1)
	f.expect(t, "eth2 eth1", false)
}

func TestWithoutStorage(t *testing.T) {
	f := newFixture(t.TempDir(), 2)
	if err := os.Mkdir(f.dir+"/renames.new", 0o755); err != nil {
		t.Fatal(err)
	}
	if _, err := f.want(1, "eth2"); err == nil || !strings.Contains(err.Error(), "cannot be kept for later") {
		t.Errorf("got %v", err)
	}
	if err := os.WriteFile(f.dir+"/renames", []byte("\x00junk\n1 eth1\n-1 a b\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	if renamed, err := f.want(1, "lan"); !renamed || err != nil {
		t.Errorf("a free name gives %t, %v", renamed, err)
	}
	f.process().Retry()
	f.expect(t, "lan eth2", false)
}

func TestLimit(t *testing.T) {
	f := newFixture(t.TempDir(), maxClaims+2)
	var claims []*claim
	for index := 3; index <= maxClaims+2; index++ {
		claims = append(claims, &claim{index: index, from: f.names[index], wanted: "eth1"})
	}
	if err := f.process().save(formatClaims(claims)); err != nil {
		t.Fatal(err)
	}
	if _, err := f.want(2, "eth1"); err == nil || !strings.Contains(err.Error(), "1024 renames are waiting") {
		t.Errorf("got %v", err)
	}
	if renamed, err := f.want(2, "lan"); !renamed || err != nil {
		t.Errorf("a free name gives %t, %v", renamed, err)
	}
}

func TestStaleEventsAndBadNames(t *testing.T) {
	f := newFixture(t.TempDir(), 1)
	for _, index := range []int{1, 9} {
		if renamed, err := f.process().Rename(index, "old", "lan"); renamed || err != nil {
			t.Errorf("a stale event gives %t, %v", renamed, err)
		}
	}
	for _, name := range []string{"", "a b", "eth%d", "a\n2 eth2 b", strings.Repeat("a", 128)} {
		if _, err := f.want(1, name); err == nil {
			t.Errorf("%q is accepted", name)
		}
	}
	f.expect(t, "eth1", false)
}

func FuzzClaims(f *testing.F) {
	f.Add("1 eth1 eth2\n2 eth2 eth3\n3 eth3 eth1\n")
	f.Add("1 eth1 eth2\n1 eth1 eth3\n2 eth2 eth1\n3 eth9 eth3\n")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, content string) {
		if err := os.WriteFile(dir+"/renames", []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		x := newFixture(dir, 3)
		x.process().Retry()
		for index, name := range x.names {
			if name != "eth"+strconv.Itoa(index) && !strings.Contains(content, name) {
				t.Errorf("interface %d is left as %s", index, name)
			}
		}
	})
}

package ordered

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestAgainstAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var m Map
	for _, keys := range []int{5, 4 * indexFrom, indexFrom - 1} {
		m.Clear()
		var order []string
		values := make(map[string]string)
		for step := range 3000 {
			key := strings.TrimPrefix(strconv.Itoa(random.IntN(keys)), "0")
			if _, had := values[key]; random.IntN(3) == 0 {
				m.Delete(key)
				delete(values, key)
				order = slices.DeleteFunc(order, func(other string) bool { return other == key })
			} else {
				m.Set(key, strconv.Itoa(step))
				if values[key] = strconv.Itoa(step); !had {
					order = append(order, key)
				}
			}
			key = strconv.Itoa(random.IntN(keys))
			want, has := values[key]
			if got, ok := m.Lookup(key); got != want || ok != has || m.Has(key) != has || m.Len() != len(values) {
				t.Fatalf("%d keys, step %d: %q is %q, %v, want %q, %v", keys, step, key, got, ok, want, has)
			}
		}
		got := m.Keys()
		if keys >= indexFrom { // Only the smaller maps keep their order through a Delete.
			slices.Sort(got)
			slices.Sort(order)
		}
		if !slices.Equal(got, order) {
			t.Errorf("got the keys %q, want %q", got, order)
		}
	}
}

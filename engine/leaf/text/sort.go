package text

import "sort"

// Sort is slices.SortFunc for strings. It goes through package sort, which regexp links anyway,
// where the generic function would add 12 KiB to the program.
func Sort(list []string, compare func(a, b string) int) { sort.Sort(&sorter{list, compare}) }

type sorter struct {
	list    []string
	compare func(a, b string) int
}

func (s *sorter) Len() int           { return len(s.list) }
func (s *sorter) Less(i, j int) bool { return s.compare(s.list[i], s.list[j]) < 0 }
func (s *sorter) Swap(i, j int)      { s.list[i], s.list[j] = s.list[j], s.list[i] }

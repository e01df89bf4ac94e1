package ceiling

import (
	"math"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
)

func TestLimits(t *testing.T) {
	const plenty = math.MaxUint64
	for _, c := range []struct {
		have        resources
		childrenMax int
		want        Limits
	}{
		{resources{cpus: 4, tasks: plenty, descriptors: plenty, memory: 8 << 30}, 0, Limits{Usual: 24, Most: 1024}},
		{resources{cpus: 4, tasks: plenty, descriptors: plenty, memory: 8 << 30}, 2000, Limits{Usual: 24, Most: 2004}},
		{resources{cpus: 1, tasks: plenty, descriptors: 1024, memory: 64 << 20}, 0, Limits{Usual: 10, Most: 83}},
		{resources{cpus: 2, tasks: 25, descriptors: 4096, memory: 8 << 30}, 100, Limits{Usual: 20, Most: 6, Threads: 10}},
		{resources{cpus: 2, tasks: 500, descriptors: 4096, memory: 8 << 30}, 0, Limits{Usual: 20, Most: 24, Threads: 28}},
		{resources{cpus: 2, tasks: plenty, descriptors: 20, memory: 8 << 30}, 0, Limits{Usual: 20, Most: 2}},
	} {
		if got := c.have.limits(c.childrenMax); got != c.want {
			t.Errorf("%+v with children_max=%d: %+v, want %+v", c.have, c.childrenMax, got, c.want)
		}
	}
}

func TestTheTightestControlGroupCounts(t *testing.T) {
	for groups, dir := range map[string]string{"0::/slice/unit\n": "", "3:cpu:/\n2:pids:/slice/unit\n": "/pids"} {
		m := devicetest.New(t, "")
		m.Write("/proc/self/cgroup", groups)
		for name, content := range map[string]string{"unit/pids.max": "max", "pids.max": "100", "pids.current": "70", "unit/memory.max": "4096"} {
			m.Write("/sys/fs/cgroup"+dir+"/slice/"+name, content+"\n")
		}
		have := resources{tasks: 1000, memory: 1 << 30}
		if have.obeyControlGroups(&m.Roots); have.tasks != 30 || have.memory != 4096 {
			t.Errorf("%q: %+v", groups, have)
		}
	}
}

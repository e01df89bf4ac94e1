//go:build !small

package link

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// The machine has two packages, each a NUMA node with four cores. CPU N+8 is the second thread of CPU N, and 15 is offline.
func TestInterruptAffinity(t *testing.T) {
	const spread, single, untouched = "IRQAffinityPolicy=spread\n", "IRQAffinityPolicy=single\n", "- - - - - -"
	interrupts := []string{"98", "99", "100", "101", "102", "103"}
	for _, c := range []struct{ lines, node, want, log string }{
		{single, "1", "0 0 0 0 0 0", ""},
		{single + "IRQAffinity=9\nIRQAffinity=3,5", "1", "3 3 3 3 3 3", ""},
		{single + "IRQAffinityNUMA=local", "1", "4 4 4 4 4 4", ""},
		{spread, "1", "0 4 2 6 1 5", ""},
		{spread + "IRQAffinityNUMA=0", "1", "0 2 1 3 0 2", ""},
		{spread + "IRQAffinityNUMA=1\nIRQAffinity=8-15", "1", "12 14 13 12 14 13", ""},
		{spread + "IRQAffinityNUMA=1\nIRQAffinity=0-3", "1", untouched, "leave no CPU that is online"},
		{spread + "IRQAffinityNUMA=local", "-1", untouched, "needs the card's NUMA node"},
		{spread + "IRQAffinityNUMA=2", "1", untouched, "there is no NUMA node 2"},
		{single, "1", "0   0 0 0", "interrupts 99, 100: the driver does not use them yet"},
		{spread + "IRQAffinityPolicy=\nIRQAffinity=1", "1", untouched, ""},
	} {
		m := machine(t, "device/numa_node="+c.node)
		m.Write(etc+"1.link", matchAll+"[Link]\n"+c.lines)
		m.Write("/sys"+cpuDirectory+"online", "0-14\n")
		m.Write("/sys/devices/system/node/node0/cpulist", "0-3,8-11\n")
		m.Write("/sys/devices/system/node/node1/cpulist", "4-7,12-15\n")
		for cpu := range 15 {
			topology := fmt.Sprint("/sys", cpuDirectory, "cpu", cpu, "/topology/")
			m.Write(topology+"thread_siblings_list", fmt.Sprint(cpu%8, ",", cpu%8+8, "\n"))
			m.Write(topology+"physical_package_id", fmt.Sprintln(cpu%8/4))
		}
		for _, interrupt := range interrupts {
			m.Write("/sys"+cardPath+"/device/msi_irqs/"+interrupt, "msix\n")
			if !strings.Contains(c.log, interrupt+",") && !strings.Contains(c.log, interrupt+":") {
				m.Write("/proc/irq/"+interrupt+"/smp_affinity_list", "-")
			}
		}
		var said strings.Builder
		i := inspect(m, "")
		(&applier{load(m, "").Match(i), i, logger.New(&said, logger.Info)}).interruptAffinity()
		var got []string
		for _, interrupt := range interrupts {
			content, _ := os.ReadFile(m.Roots.Proc + "/irq/" + interrupt + "/smp_affinity_list")
			got = append(got, string(content))
		}
		if strings.Join(got, " ") != c.want || !strings.Contains(said.String(), c.log) || c.log == "" && said.Len() > 0 {
			t.Errorf("%q gives %s, and the log %q", c.lines, got, &said)
		}
	}
}

func TestFarApartTakesEachPositionOnce(t *testing.T) {
	for count := 1; count <= 70; count++ {
		var order []int
		for n := range count {
			order = append(order, farApart(n, count))
		}
		if slices.Sort(order); order[0] != 0 || order[count-1] != count-1 || len(slices.Compact(order)) != count {
			t.Errorf("%d positions: %v", count, order)
		}
	}
}

package link

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	singleCPU = 0              // IRQAffinityPolicy=single
	localNode = math.MaxUint32 // IRQAffinityNUMA=local
)

func (a *applier) interruptAffinity() {
	const key = "IRQAffinityPolicy"
	policy, given := a.number(ownGroup, interruptPolicySlot)
	if !given {
		return
	} else if edition.Small {
		a.check(key, errors.New("it"+edition.LeftOut))
		return
	}
	interrupts := a.iface.interrupts()
	if len(interrupts) == 0 {
		a.log.Info(a.Path, ": ", key, "= does not apply: the interface has no MSI interrupts")
		return
	}
	cpus, err := a.eligibleCPUs()
	if a.check(key, err); err != nil {
		return
	}
	r := &a.config.host.Roots
	if policy == singleCPU {
		cpus = cpus[:1]
	} else {
		cpus = spread(r.Sys, cpus)
	}
	// One refusal does not stop the others, and they are told together: a card may have hundreds.
	var refused []string
	for n, interrupt := range interrupts {
		number := strconv.Itoa(interrupt)
		if cause := rawfs.CWD.WriteExisting(strconv.Itoa(cpus[n%len(cpus)]), r.Proc, "/irq/", number, "/smp_affinity_list"); cause != nil {
			refused, err = append(refused, number), cause
		}
	}
	if err == unix.ENOENT {
		err = errors.New("the driver does not use them yet; trigger an add event once the interface is up")
	}
	if err != nil {
		a.check(key, errors.New("interrupts "+strings.Join(refused, ", ")+": "+err.Error()))
	}
}

// interrupts returns the numbers of the card's MSI interrupts, sorted.
func (i *Interface) interrupts() (numbers []int) {
	for _, entry := range i.device.List(i.card() + "/msi_irqs") {
		if number, err := strconv.Atoi(entry.Name); err == nil {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers
}

// card returns the way from the interface to the device that has its interrupts. A virtio device lies between them.
func (i *Interface) card() string {
	if rawfs.Base(i.device.ReadLink("device/subsystem")) == "virtio" {
		return "device/.."
	}
	return "device"
}

// eligibleCPUs returns, sorted, the online CPUs that IRQAffinity= and IRQAffinityNUMA= allow.
func (a *applier) eligibleCPUs() (cpus []int, err error) {
	sys := a.config.host.Roots.Sys
	var online, inNode cpuSet
	if err := online.addFile(sys, cpuDirectory, "online"); err != nil {
		return nil, errors.New("cannot tell which CPUs are online: " + err.Error())
	}
	node, byNode := a.number(ownGroup, interruptNodeSlot)
	if byNode {
		name := strconv.FormatUint(uint64(node), 10)
		if node == localNode {
			if name = a.iface.device.Attr(a.iface.card() + "/numa_node"); name == "" || !text.IsDigit(name[0]) {
				return nil, errors.New("IRQAffinityNUMA=local needs the card's NUMA node, which the kernel does not know")
			}
		}
		if inNode.addFile(sys, "/devices/system/node/node", name, "/cpulist") != nil {
			return nil, errors.New("there is no NUMA node " + name)
		}
	}
	for cpu := range 32 * len(online.mask) {
		if online.has(cpu) && (!byNode || inNode.has(cpu)) && (!a.interruptCPUs.given || a.interruptCPUs.has(cpu)) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) == 0 {
		return nil, errors.New("IRQAffinity= and IRQAffinityNUMA= leave no CPU that is online")
	}
	return cpus, nil
}

// spread returns one CPU of each core, in an order in which neighbours share as little as they can:
// it takes turns among the groups of cores that have one last-level cache.
func spread(sys string, cpus []int) (order []int) {
	var groups [][]int
	groupOf, isTaken := map[string]int{}, map[string]bool{}
	for _, cpu := range cpus {
		read := func(name string) string {
			value, _ := rawfs.CWD.ReadFile(1<<16, sys, cpuDirectory, "cpu", strconv.Itoa(cpu), name)
			return value
		}
		core := read("/topology/thread_siblings_list")
		if core != "" && isTaken[core] {
			continue
		}
		isTaken[core] = true
		cache := read("/topology/physical_package_id") + read("/cache/index3/shared_cpu_list")
		if _, known := groupOf[cache]; !known {
			groupOf[cache], groups = len(groups), append(groups, nil)
		}
		groups[groupOf[cache]] = append(groups[groupOf[cache]], cpu)
	}
	for turn := range cpus {
		for n := range groups {
			if group := groups[farApart(n, len(groups))]; turn < len(group) {
				order = append(order, group[farApart(turn, len(group))])
			}
		}
	}
	return order
}

// farApart returns the nth of count positions when they are taken from each half in turn: of 8, 0 4 2 6 1 5 3 7.
func farApart(n, count int) (position int) {
	for ; n > 0; n /= 2 {
		if lower := (count + 1) / 2; n%2 == 0 {
			count = lower
		} else {
			position, count = position+lower, count-lower
		}
	}
	return position
}

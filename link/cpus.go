package link

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	maxCPUs      = 8192
	cpuDirectory = "/devices/system/cpu/"
)

// cpuSet is the CPUs that a key lists.
type cpuSet struct {
	given, all bool
	mask       []uint32
}

// add merges one assignment, and reports whether it is valid.
func (s *cpuSet) add(value string) bool {
	switch value {
	case "", "disable":
		*s = cpuSet{given: value != ""}
		return true
	case "all":
		s.given, s.all = true, true
		return true
	}
	mask := slices.Clone(s.mask)
	for _, span := range strings.Split(text.JoinWords(strings.ReplaceAll(value, ",", " ")), "_") {
		from, to, isRange := strings.Cut(span, "-")
		if !isRange {
			to = from
		}
		first, badFirst := strconv.ParseUint(from, 10, 32)
		last, badLast := strconv.ParseUint(to, 10, 32)
		if badFirst != nil || badLast != nil || first > last || last >= maxCPUs {
			return false
		}
		for uint64(len(mask)) <= last/32 {
			mask = append(mask, 0)
		}
		for ; first <= last; first = first&^31 + 32 {
			mask[first/32] |= ^uint32(0) << (first % 32) & (^uint32(0) >> (31 - min(last-first&^31, 31)))
		}
	}
	s.given, s.mask = true, mask
	return true
}

func (s *cpuSet) has(cpu int) bool { return cpu/32 < len(s.mask) && s.mask[cpu/32]>>(cpu%32)&1 != 0 }

// addFile merges a list that the kernel keeps in sysfs.
func (s *cpuSet) addFile(path ...string) error {
	list, err := rawfs.CWD.ReadFile(1<<16, path...)
	if list = text.Trim(list); err == nil && list != "" && !s.add(list) {
		return unix.EINVAL
	}
	return err
}

// String returns the mask as sysfs takes it: groups of 32 bits, the highest first.
func (s *cpuSet) String() string {
	if len(s.mask) == 0 {
		return "0"
	}
	out := ""
	for _, word := range s.mask {
		out = "," + strconv.FormatUint(uint64(word), 16) + out
	}
	return out[1:]
}

func (a *applier) packetSteering() {
	const key = "ReceivePacketSteeringCPUMask"
	s := a.steering
	if !s.given {
		return
	}
	if s.all {
		if err := s.addFile(a.config.host.Roots.Sys, cpuDirectory, "online"); err != nil {
			a.check(key, err)
			return
		}
	}
	mask := s.String()
	for _, queue := range a.iface.device.List("queues") {
		if strings.HasPrefix(queue.Name, "rx-") {
			if err := a.iface.device.WriteAttr("queues/"+queue.Name+"/rps_cpus", mask); err != nil {
				a.check(key, err)
				return
			}
		}
	}
}

package uevent

import (
	"os"

	"golang.org/x/sys/unix"
)

// maxPrefix keeps the tests for one prefix within reach of a jump, which has 8 bits.
const maxPrefix = 127

// Only makes the kernel drop the messages that start with none of the prefixes, such as
// "change@/devices/virtual/block/dm-". It replaces the filter before it. With no prefix, every message passes again.
func (s *Socket) Only(prefixes ...string) error {
	const (
		accept = 1<<32 - 1
		drop   = 0
	)
	if len(prefixes) == 0 {
		prefixes = []string{""}
	}
	var program []unix.SockFilter
	for _, prefix := range prefixes {
		if len(prefix) > maxPrefix {
			return os.NewSyscallError("filter uevents by "+prefix, unix.ENAMETOOLONG)
		}
		// A load past the end would drop the message before the other prefixes are tried.
		program = append(program,
			unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_LEN},
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: uint32(len(prefix)), Jf: uint8(2*len(prefix) + 1)})
		for i := range len(prefix) {
			program = append(program,
				unix.SockFilter{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: uint32(i)},
				unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(prefix[i]), Jf: uint8(2*(len(prefix)-i) - 1)})
		}
		program = append(program, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: accept})
	}
	program = append(program, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: drop})
	filter := unix.SockFprog{Len: uint16(min(len(program), unix.BPF_MAXINSNS+1)), Filter: &program[0]}
	return os.NewSyscallError("filter uevents", unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter))
}

//go:build !riscv64 && !loong64

package daemon

import "golang.org/x/sys/unix"

const renameCall = unix.SYS_RENAMEAT

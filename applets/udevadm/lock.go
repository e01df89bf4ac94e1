package udevadm

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func lockCommand() getopt.Command {
	return getopt.Command{
		Usage: "OPTION... COMMAND [ARGUMENT]...", InOrder: true,
		About: "Run COMMAND while holding the lock that keeps the daemon away from a disk, and exit as it does.",
		Options: []getopt.Option{
			{Name: "device", Short: 'd', Value: "NODE", Help: "Lock this disk, or the disk of this partition"},
			{Name: "backing", Short: 'b', Value: "FILE", Help: "Lock the disk that FILE is on"},
			{Name: "timeout", Short: 't', Value: "SECONDS", Help: "Wait at most this long for the locks"},
			{Name: "print", Short: 'p', Help: "Only print the disks that would be locked"},
		},
		Examples: `udevadm lock --device=/dev/sda1 mkfs.ext4 /dev/sda1
udevadm lock --print --backing=/home`,
	}
}

func runLock(p *cli.Process, line getopt.Line) error {
	timeout, err := durationOption(line, "timeout", text.Forever)
	switch {
	case err != nil:
		return err
	case !line.Has("device") && !line.Has("backing"):
		return errors.New("a disk is needed: give --device or --backing")
	case line.Has("print") && len(line.Operands) > 0:
		return errors.New("--print runs no command")
	case !line.Has("print") && len(line.Operands) == 0:
		return errors.New("a command is needed, or --print")
	}
	nodes, err := disksToLock(p, line)
	if err != nil {
		return err
	} else if line.Has("print") {
		p.Print(strings.Join(nodes, "\n"), "\n")
		return nil
	}
	start := time.Now()
	for _, node := range nodes {
		fd, err := unix.Open(node, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
		if err == nil {
			defer rawfs.Close(fd)
			err = lockWithin(fd, start, timeout)
		}
		if err != nil {
			return &os.PathError{Op: "lock", Path: node, Err: err}
		}
	}
	return runCommand(p, line.Operands)
}

// disksToLock returns nodes in the order of their numbers, which all who lock several disks keep so as not to deadlock.
func disksToLock(p *cli.Process, line getopt.Line) ([]string, error) {
	tree, err := device.Open(p.Roots)
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	var nodes []string
	var numbers []uint64
	for _, option := range line.Options {
		if option.Name != "device" && option.Name != "backing" {
			continue
		}
		d, err := blockDevice(tree, option.Value, option.Name == "backing")
		if err != nil {
			return nil, err
		}
		if disk := d.Ancestor("block", "disk"); disk != nil && d.DevType() == "partition" {
			d = disk
		}
		major, minor := d.Number()
		number := uint64(major)<<32 | uint64(minor)
		if at, found := slices.BinarySearch(numbers, number); !found {
			numbers, nodes = slices.Insert(numbers, at, number), slices.Insert(nodes, at, d.DevNode())
		}
	}
	return nodes, nil
}

// blockDevice returns the device that path is a node of or, with backing, a file on.
func blockDevice(tree *device.Tree, path string, backing bool) (*device.Device, error) {
	var stat unix.Stat_t
	statErr := unix.Stat(path, &stat)
	if kind := stat.Mode & unix.S_IFMT; backing && (kind == unix.S_IFREG || kind == unix.S_IFDIR) {
		number := uint64(stat.Dev) //nolint:unconvert // Dev is narrower on MIPS.
		d, err := tree.FromNumber(true, unix.Major(number), unix.Minor(number))
		if err != nil { // btrfs makes its numbers up.
			d, err = tree.FromNode(mountSource(tree.Roots.Proc, path))
		}
		if err != nil {
			return nil, errors.New(path + " is not on a block device")
		}
		return d, nil
	}
	d, err := lookUpDevice(tree, path)
	if err == nil && !d.IsBlock() || err != nil && statErr == nil {
		return nil, errors.New(path + " is not a block device")
	}
	return d, err
}

// mountSource returns what was mounted to make the file system that holds path.
func mountSource(proc, path string) (source string) {
	path, _ = filepath.Abs(path)
	path, _ = filepath.EvalSymlinks(path)
	mounts, _ := os.ReadFile(proc + "/self/mounts")
	longest := 0
	for entry := range strings.Lines(string(mounts)) {
		fields := strings.SplitN(entry, " ", 3)
		if len(fields) < 3 {
			continue
		}
		point := strings.TrimSuffix(strings.ReplaceAll(fields[1], `\040`, " "), "/")
		if isWithin(path, point) && len(point) >= longest {
			source, longest = fields[0], len(point)
		}
	}
	return source
}

func lockWithin(fd int, start time.Time, timeout time.Duration) error {
	how := unix.LOCK_EX
	if timeout != text.Forever {
		how |= unix.LOCK_NB
	}
	for {
		if err := unix.Flock(fd, how); err != unix.EINTR && err != unix.EWOULDBLOCK {
			return err
		} else if time.Since(start) >= timeout {
			return errors.New("another program holds the lock")
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// runCommand runs a program from PATH to its end, and returns its failure as an exitCode.
func runCommand(p *cli.Process, argv []string) error {
	files := []uintptr{0, 1, 2}
	for i, stream := range [...]any{p.Stdin, p.Stdout, p.Stderr} {
		if file, ok := stream.(*os.File); ok {
			files[i] = file.Fd()
		}
	}
	pid, err := syscall.ForkExec(programPath(p, argv[0]), argv, &syscall.ProcAttr{Env: p.Environ, Files: files})
	var status unix.WaitStatus
	for err == nil || err == unix.EINTR {
		if _, err = unix.Wait4(pid, &status, 0, nil); err == nil && status.Signaled() {
			return errors.New(argv[0] + " was ended by signal " + strconv.Itoa(int(status.Signal())))
		} else if err == nil {
			return exitCode(status.ExitStatus())
		}
	}
	return &os.PathError{Op: "run", Path: argv[0], Err: err}
}

// programPath returns the file that a shell would run for name, or "".
func programPath(p *cli.Process, name string) string {
	if strings.Contains(name, "/") {
		return name
	}
	for dir := range strings.SplitSeq(cmp.Or(p.Getenv("PATH"), "/usr/sbin:/usr/bin:/sbin:/bin"), ":") {
		var stat unix.Stat_t
		if path := filepath.Join(dir, name); unix.Stat(path, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFREG && stat.Mode&0o111 != 0 {
			return path
		}
	}
	return ""
}

package spawn

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// procfs is where that file system is mounted. Reading about a process can wait for the process.
type procfs string

// Fields of a process's stat file, counted from the one after its name.
const stateField, parentField, groupField, sessionField = 0, 1, 2, 3

// isOurs reports whether it is mounted, and numbers processes as this one does.
func (p procfs) isOurs() bool {
	link, _ := rawfs.CWD.ReadLink(string(p), "/self")
	return link == strconv.Itoa(unix.Getpid())
}

func (p procfs) read(pid int, name string) string {
	content, _ := rawfs.Anywhere.ReadFile(4<<20, string(p), "/", strconv.Itoa(pid), "/", name)
	return content
}

func (p procfs) statField(pid, field int) string {
	stat := p.read(pid, "stat")
	if fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:]); field < len(fields) {
		return fields[field]
	}
	return ""
}

// find returns the living processes that have a value in a field of their stat file.
func (p procfs) find(field, value int) (pids []int) {
	if !p.isOurs() {
		return nil
	}
	entries, _ := rawfs.CWD.List(string(p))
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name); err == nil && p.statField(pid, field) == strconv.Itoa(value) && p.statField(pid, stateField) != "Z" {
			pids = append(pids, pid)
		}
	}
	return pids
}

func (p procfs) ownChildren() (pids []int) {
	if !p.isOurs() {
		return nil
	}
	tasks, _ := rawfs.CWD.List(string(p), "/self/task")
	for _, task := range tasks {
		list, err := rawfs.CWD.ReadFile(1<<20, string(p), "/self/task/", task.Name, "/children")
		if err != nil && task.Name == strconv.Itoa(unix.Getpid()) {
			return p.find(parentField, unix.Getpid()) // The kernel was built without these lists.
		}
		for word := range strings.SplitSeq(text.Trim(list), " ") {
			if pid, err := strconv.Atoi(word); err == nil {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

func (p procfs) hasInEnvironment(pid int, entries []string) bool {
	environ := "\x00" + p.read(pid, "environ")
	return !slices.ContainsFunc(entries, func(entry string) bool { return !strings.Contains(environ, "\x00"+entry+"\x00") })
}

// servesStorage reports whether reads or writes would hang or fail without a process. By systemd's convention
// such a daemon puts an @ before its name. mdmon does so only in some initramfs images, and FUSE servers never.
func (p procfs) servesStorage(pid int) bool {
	if strings.HasPrefix(p.read(pid, "cmdline"), "@") || text.Trim(p.read(pid, "comm")) == "mdmon" {
		return true
	}
	dir := string(p) + "/" + strconv.Itoa(pid) + "/fd/"
	descriptors, _ := rawfs.CWD.List(dir)
	return slices.ContainsFunc(descriptors, func(descriptor rawfs.Entry) bool {
		target, _ := rawfs.CWD.ReadLink(dir, descriptor.Name)
		return strings.HasSuffix(strings.TrimSuffix(target, " (deleted)"), "/dev/fuse")
	})
}

package rawfs

import "golang.org/x/sys/unix"

// ReadStream returns what a file gives until it ends, fails or would block, up to 16 MiB. It is for those that
// ReadFile does not suit, since they come in pieces: the tables of procfs, and the kernel's log.
func (d Dir) ReadStream(path ...string) string {
	const limit, longestRecord = 16 << 20, 8 << 10
	fd, err := d.Open(unix.O_RDONLY, 0, path...)
	if err != nil {
		return ""
	}
	defer Close(fd)
	var content []byte
	for piece := make([]byte, longestRecord); len(content) < limit; {
		if n, err := unix.Read(fd, piece); n > 0 {
			content = append(content, piece[:n]...)
		} else if err != unix.EINTR && err != unix.EPIPE { // With EPIPE, the log says that it overwrote a record.
			break
		}
	}
	return string(content)
}

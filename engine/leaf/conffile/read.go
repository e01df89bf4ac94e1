// Package conffile finds and reads configuration files, and describes what is wrong in them.
// Every text file that a person may have saved comes in through Read.
package conffile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Limits that parsers share. The largest stock file, a vendor list for hwdb, is about 4 MiB.
const (
	MaxFileSize = 64 << 20
	MaxLineSize = 1 << 20
)

// Read returns a file as Decode gives it. The error does not repeat the path; a missing file gives unix.ENOENT.
func Read(path string) (string, error) {
	fd, err := rawfs.Anywhere.Open(unix.O_RDONLY, 0, path)
	if err != nil {
		return "", err
	}
	defer func() { _ = unix.Close(fd) }() // Not rawfs.Close: on a stalled file system this can block too.
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return "", err
	}
	var content []byte
	switch {
	case stat.Size > MaxFileSize:
		err = unix.EFBIG
	case stat.Mode&unix.S_IFMT == unix.S_IFIFO:
		content, err = readPipe(fd)
	default:
		content, err = rawfs.ReadAll(fd, make([]byte, 0, stat.Size+1), MaxFileSize)
	}
	if err == unix.EFBIG {
		return "", errors.New("the file is larger than the limit of 64 MiB")
	} else if err != nil {
		return "", err
	}
	return Decode(unsafe.String(unsafe.SliceData(content), len(content)))
}

// readPipe reads until the writer closes, as for /dev/stdin. A FIFO with no writer is empty.
func readPipe(fd int) (content []byte, err error) {
	err = unix.SetNonblock(fd, false)
	for before := -1; err == nil && len(content) > before; {
		before = len(content)
		content, err = rawfs.ReadAll(fd, content, MaxFileSize-before)
	}
	return content, err
}

// Decode returns content as UTF-8 with "\n" line ends and no byte-order mark. It reads UTF-16 and UTF-32,
// and CRLF and CR line ends. Other 8-bit encodings pass through, so they do no harm in comments.
func Decode(content string) (string, error) {
	if width, order := wideEncoding(content); width > 0 {
		if len(content)%width != 0 {
			return "", errors.New("the file is UTF-" + strconv.Itoa(8*width) + " but ends inside a character; save it as UTF-8")
		}
		content = decodeWide([]byte(content), width, order)
	}
	for strings.HasPrefix(content, byteOrderMark) {
		content = content[len(byteOrderMark):]
	}
	if strings.IndexByte(content, '\r') >= 0 {
		content = string(unixLineEnds([]byte(content)))
	}
	if strings.IndexByte(content, byteOrderMark[0]) >= 0 { // Files that were joined have a mark for each.
		content = strings.ReplaceAll(content, "\n"+byteOrderMark, "\n")
	}
	// DOS editors end a file with Ctrl-Z, and a crash can leave zeros there.
	content = strings.TrimRight(content, "\x00\x1a")
	if at := strings.IndexByte(content, 0); at >= 0 {
		line := strconv.Itoa(1 + strings.Count(content[:at], "\n"))
		return "", errors.New("line " + line + " has a NUL byte, so this is not a text file; save it as UTF-8")
	}
	return content, nil
}

const byteOrderMark = "\xef\xbb\xbf"

// wideEncoding tells UTF-16 and UTF-32 by their mark, or by the zeros beside the first ASCII characters.
func wideEncoding(s string) (width int, order binary.ByteOrder) {
	long := len(s) >= 4
	switch {
	case strings.HasPrefix(s, "\xff\xfe\x00\x00"):
		return 4, binary.LittleEndian
	case strings.HasPrefix(s, "\x00\x00\xfe\xff"):
		return 4, binary.BigEndian
	case strings.HasPrefix(s, "\xff\xfe"), long && s[0] != 0 && s[1] == 0 && s[2] != 0 && s[3] == 0:
		return 2, binary.LittleEndian
	case strings.HasPrefix(s, "\xfe\xff"), long && s[0] == 0 && s[1] != 0 && s[2] == 0 && s[3] != 0:
		return 2, binary.BigEndian
	}
	return 0, nil
}

func decodeWide(in []byte, width int, order binary.ByteOrder) string {
	out := make([]byte, 0, len(in)/width)
	for ; len(in) > 0; in = in[width:] {
		r := rune(order.Uint16(in))
		if width == 4 {
			r = rune(order.Uint32(in))
		} else if utf16.IsSurrogate(r) && len(in) >= 4 {
			if pair := utf16.DecodeRune(r, rune(order.Uint16(in[2:]))); pair != utf8.RuneError {
				r, in = pair, in[2:]
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return string(out)
}

// unixLineEnds works in place. Several CRs before an LF, from converting twice, are one line end.
func unixLineEnds(in []byte) []byte {
	out := in[:0]
	for {
		line, rest, found := bytes.Cut(in, []byte{'\r'})
		if out = append(out, line...); !found {
			return out
		}
		if in = bytes.TrimLeft(rest, "\r"); len(in) == 0 || in[0] != '\n' {
			for range 1 + len(rest) - len(in) {
				out = append(out, '\n')
			}
		}
	}
}

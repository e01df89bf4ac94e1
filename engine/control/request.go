// Package control is both ends of the daemon's control socket, in the binary protocol of systemd-udevd 252.
//
// A client sends its requests and an end mark. The daemon answers by hanging up once it has acted on them all.
package control

import (
	"encoding/binary"
	"errors"
	"strings"
)

// Kind says what a request asks for.
type Kind uint32

// The kinds that systemd-udevd shares, by their numbers on the wire.
const (
	endMark        Kind = iota
	SetLogLevel         // Number is a syslog level
	StopExecQueue       // queue events, but start none
	StartExecQueue      // undo StopExecQueue
	Reload              // read the configuration again
	SetEnv              // Text is "KEY=VALUE" for every event; an empty value unsets
	SetChildrenMax      // Number is how many events may run at once
	Ping                // take in the events that were sent so far
	Exit                // finish the running events and end
)

// The kinds that only udevbox knows. systemd-udevd ignores them.
const (
	SetTrace Kind = 0x100 + iota // Number is 1 or 0
	Revert                       // undo SetLogLevel, SetEnv, SetChildrenMax and SetTrace
	Status                       // describe the unfinished events in the file at StatusPath
)

// Request is one message to the daemon.
type Request struct {
	Kind   Kind
	Number int
	Text   string
}

// Path returns where the socket is.
func Path(runDir string) string { return runDir + "/control" }

// StatusPath returns where the daemon answers a Status request.
func StatusPath(runDir string) string { return runDir + "/status" }

// A message is the sender's version, the magic number, the kind, and a number or C string.
// Numbers are in the machine's byte order.
const (
	version     = "udev-252"
	magic       = 0xdead1dea
	magicAt     = 16
	kindAt      = 20
	valueAt     = 24
	messageSize = valueAt + 256
)

type message [messageSize]byte

func (m *message) encode(r Request) error {
	if len(r.Text) >= messageSize-valueAt || strings.IndexByte(r.Text, 0) >= 0 {
		return errors.New("a property for the daemon can have at most 255 bytes, and no NUL")
	}
	*m = message{}
	copy(m[:], version)
	binary.NativeEndian.PutUint32(m[magicAt:], magic)
	binary.NativeEndian.PutUint32(m[kindAt:], uint32(r.Kind))
	if r.Kind == SetEnv {
		copy(m[valueAt:], r.Text)
	} else {
		binary.NativeEndian.PutUint32(m[valueAt:], uint32(r.Number))
	}
	return nil
}

// decode fails for a message that is malformed or of an unknown kind.
func decode(m []byte) (r Request, ok bool) {
	if len(m) != messageSize || binary.NativeEndian.Uint32(m[magicAt:]) != magic {
		return r, false
	}
	switch r.Kind = Kind(binary.NativeEndian.Uint32(m[kindAt:])); r.Kind {
	case SetEnv:
		r.Text, _, ok = strings.Cut(string(m[valueAt:]), "\x00")
		return r, ok
	case SetLogLevel, SetChildrenMax, SetTrace:
		r.Number = int(int32(binary.NativeEndian.Uint32(m[valueAt:])))
		return r, true
	}
	return r, r.Kind <= Exit || r.Kind == Revert || r.Kind == Status
}

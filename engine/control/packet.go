package control

import (
	"encoding/binary"
	"errors"
	"io"
	"strings"
)

// A message is the sender's version, the magic number, the kind, and a number or C string.
// Numbers are in the machine's byte order.
const (
	version     = "udev-252"
	magic       = 0xdead1dea
	magicAt     = 16
	kindAt      = 20
	valueAt     = 24
	messageSize = valueAt + maxPacketText + 1

	maxPacketText = 255
)

type message [messageSize]byte

func (m *message) encode(r Request) error {
	if len(r.Text) > maxPacketText {
		return errors.New("this daemon takes at most 255 bytes for a property")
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
	return r, r.Kind <= Exit || Revert <= r.Kind && r.Kind <= MakeWay
}

// servePackets handles all that a client sends, and reports whether it asked for Exit.
func servePackets(client io.Reader, handle func(Request)) (exits bool) {
	buffer := make([]byte, messageSize+1) // One more, to see that a message is too long.
	for {
		n, err := client.Read(buffer)
		request, ok := decode(buffer[:n])
		if err != nil || ok && request.Kind == endMark {
			return exits
		} else if ok {
			handle(request)
			exits = exits || request.Kind == Exit
		}
	}
}

// askByPackets sends the requests and the end mark, and waits for the daemon to hang up.
func (c *connection) askByPackets(requests []Request) error {
	messages := make([]message, len(requests)+1)
	for i, r := range append(requests[:len(requests):len(requests)], Request{Kind: endMark}) {
		if err := messages[i].encode(r); err != nil {
			return err
		}
	}
	for i := range messages {
		if err := c.write(messages[i][:]); err != nil {
			return err
		}
	}
	return c.awaitHangUp()
}

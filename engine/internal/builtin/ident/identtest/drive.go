package identtest

import (
	_ "embed"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// Drive is a fake device.
type Drive struct {
	// Answer returns the reply to a SCSI command, and sense data unless the command simply succeeds.
	Answer func(sgio.Command) (reply, sense []byte)
	// Ioctl returns the result of any other request, and the structure that it gives if there is one.
	Ioctl func(request, arg uintptr) (result int, data []byte, errno unix.Errno)
	// Changes lists the commands and requests that would move or lock a tray.
	Changes []string
	// Sent counts the SCSI commands.
	Sent int
}

// Sense returns sense data in the fixed format.
func Sense(key, code, qualifier byte) []byte {
	return []byte{0x70, 2: key, 7: 10, 12: code, 13: qualifier, 17: 0}
}

// Send implements sgio.Target.
func (d *Drive) Send(command sgio.Command, data []byte) (result sgio.Result) {
	if d.Sent++; command[0] == 0x1b {
		d.Changes = append(d.Changes, fmt.Sprintf("%x", command[:command.Len()]))
	}
	reply, sense := d.Answer(command)
	clear(data)
	copy(data, reply)
	if copy(result.Sense[:], sense) > 0 {
		result.Status, result.Driver = 2, 8
	}
	return result
}

// Control is ident.Node's method.
func (d *Drive) Control(request, arg uintptr) (int, error) {
	if request == 0x5321 || request == 0x5329 {
		d.Changes = append(d.Changes, fmt.Sprintf("%x %d", request, arg))
	}
	result, _, errno := d.Ioctl(request, arg)
	if errno != 0 {
		return 0, errno
	}
	return result, nil
}

//go:embed testdata/relay.c
var relaySource []byte

// Relay is a library that hands a program's ioctl calls to a Drive.
type Relay string

// NewRelay compiles the library.
func NewRelay(t testing.TB) Relay {
	t.Helper()
	compiler, err := exec.LookPath("cc")
	if err != nil {
		lab.Unavailable(t, "no C compiler: %v", err)
	}
	library := filepath.Join(t.TempDir(), "relay.so")
	if err := os.WriteFile(library+".c", relaySource, 0o644); err != nil {
		t.Fatal(err)
	}
	lab.Run(t, compiler, "-shared", "-fPIC", "-o", library, library+".c")
	return Relay(library)
}

// Run runs one of Debian's helpers. Whichever node it opens, it talks to the drive.
func (r Relay) Run(t testing.TB, d *Drive, name string, args ...string) Outcome {
	t.Helper()
	command := Debian(t, name, args...)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "drive"), os.NewFile(uintptr(pair[1]), "program")
	done := make(chan struct{})
	go func() { d.serve(ours); _ = ours.Close(); close(done) }()
	defer func() { _ = theirs.Close(); <-done }()
	command.ExtraFiles, command.Env = []*os.File{theirs}, []string{"LD_PRELOAD=" + string(r)}
	return Finish(t, command)
}

func (d *Drive) serve(program io.ReadWriter) {
	for {
		var question struct {
			Request, Arg uint32
			Command      sgio.Command
		}
		if binary.Read(program, binary.NativeEndian, &question) != nil {
			return
		}
		var answer struct {
			Result, Size int32
			Sense        [32]byte
		}
		var data []byte
		if request := uintptr(question.Request); request == 0x2285 {
			data = make([]byte, question.Arg)
			answer.Sense = d.Send(question.Command, data).Sense
		} else if result, err := d.Control(request, uintptr(question.Arg)); err != nil {
			answer.Result = -int32(err.(unix.Errno))
		} else {
			answer.Result = int32(result)
			_, data, _ = d.Ioctl(request, uintptr(question.Arg))
		}
		answer.Size = int32(len(data))
		message, _ := binary.Append(nil, binary.NativeEndian, &answer)
		if _, err := program.Write(append(message, data...)); err != nil {
			return
		}
	}
}

// Scripted returns a drive whose replies are the pieces of script, each after a byte that gives its length.
// A length of 255 refuses the command. It is for fuzzing.
func Scripted(script []byte) *Drive {
	next := func() ([]byte, bool) {
		if len(script) == 0 {
			return nil, false
		}
		size, rest := int(script[0]), script[1:]
		if script = rest; size == 255 {
			return nil, false
		}
		script = rest[min(size, len(rest)):]
		return rest[:min(size, len(rest))], true
	}
	return &Drive{
		Answer: func(sgio.Command) ([]byte, []byte) {
			if reply, ok := next(); ok {
				return reply, nil
			}
			return nil, Sense(sgio.IllegalRequest, 0x20, 0)
		},
		Ioctl: func(uintptr, uintptr) (int, []byte, unix.Errno) { return 4, nil, 0 },
	}
}

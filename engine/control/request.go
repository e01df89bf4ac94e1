// Package control is both ends of the daemon's two control sockets, which carry the same requests.
//
// The socket at Path has the packet protocol of systemd-udevd up to 261. A client sends its requests and
// an end mark, and the daemon answers by hanging up once it has acted on them all.
//
// The socket at VarlinkPath has the Varlink protocol of systemd-udevd from 258 on. Each request is a call with a reply.
// The small build does not have it.
package control

// Kind says what a request asks for.
type Kind uint32

// The kinds that systemd-udevd shares, by their numbers on the wire.
const (
	endMark        Kind = iota
	SetLogLevel         // Number is a syslog level, or -1 for the configured one
	StopExecQueue       // queue events, but start none
	StartExecQueue      // undo StopExecQueue
	Reload              // read the configuration again
	SetEnv              // Text is "KEY=VALUE" for every event; an empty value unsets
	SetChildrenMax      // Number is how many events may run at once
	Ping                // take in the events that were sent so far
	Exit                // finish the running events and end
)

// The kinds that systemd-udevd ignores as packets. It takes the first two by Varlink.
const (
	SetTrace Kind = 0x100 + iota // Number is 1 or 0
	Revert                       // undo SetLogLevel, SetEnv, SetChildrenMax and SetTrace
	Status                       // describe the unfinished events in the file at StatusPath
	MakeWay                      // a new daemon is starting: end now if already told to exit, or left behind by switch_root
)

// Request is one message to the daemon.
type Request struct {
	Kind   Kind
	Number int
	Text   string
}

// Path returns where the packet socket is. libudev and libdevmapper take the file to mean that a daemon runs.
func Path(runDir string) string { return runDir + "/control" }

// VarlinkPath returns where the Varlink socket is.
func VarlinkPath(runDir string) string { return runDir + "/" + udevInterface }

// StatusPath returns where the daemon answers a Status request.
func StatusPath(runDir string) string { return runDir + "/status" }

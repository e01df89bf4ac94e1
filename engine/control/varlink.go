package control

import (
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/control/internal/varlink"
)

// The interfaces that the daemon serves. Only udevbox has the last.
const (
	introspectionInterface = "org.varlink.service"
	serviceInterface       = "io.systemd.service"
	udevInterface          = "io.systemd.Udev"
	ownInterface           = "io.github.udevbox"
)

// method is a Varlink method: an order that stands for a kind of request, or a question about the daemon.
type method struct {
	iface, name string
	kind        Kind
	input       string // its one parameter, as Varlink declares it, or ""
	output      string
	about       string
}

// question is the kind of a method that the server answers by itself.
const question = endMark

func methods() []method {
	return []method{
		{introspectionInterface, "GetInfo", question, "", "vendor: string, product: string, version: string, url: string, interfaces: []string", "Names the daemon and its interfaces."},
		{introspectionInterface, "GetInterfaceDescription", question, "interface: string", "description: string", "Describes one interface."},
		{serviceInterface, "Ping", Ping, "", "", "Returns once the events that the kernel has sent are in the queue."},
		{serviceInterface, "Reload", Reload, "allowInteractiveAuthentication: ?bool", "", "Reads the configuration again."},
		{serviceInterface, "SetLogLevel", SetLogLevel, "level: ?int", "", "Logs from a syslog level on, or as configured."},
		{serviceInterface, "GetLogLevel", question, "", "level: int", "Returns the syslog level."},
		{serviceInterface, "GetEnvironment", question, "", "environment: ?[]string", "Returns the environment that the daemon started with."},
		{udevInterface, "SetTrace", SetTrace, "enable: bool", "", "Logs each step of the rules."},
		{udevInterface, "SetChildrenMax", SetChildrenMax, "number: int", "", "Limits how many events run at once. With 0 the daemon chooses."},
		{udevInterface, "SetEnvironment", SetEnv, "assignments: []string", "", "Gives every event properties, each as KEY=VALUE. An empty value unsets."},
		{udevInterface, "Revert", Revert, "", "", "Undoes what clients have set."},
		{udevInterface, "StartExecQueue", StartExecQueue, "", "", "Handles events again."},
		{udevInterface, "StopExecQueue", StopExecQueue, "", "", "Queues events without handling them."},
		{udevInterface, "Exit", Exit, "", "", "Finishes the running events and ends. The connection closes when the daemon has ended."},
		{ownInterface, "WriteStatus", Status, "", "", "Describes the unfinished events in the file \"status\" beside the socket."},
	}
}

func (m *method) parameter() string {
	name, _, _ := strings.Cut(m.input, ":")
	return name
}

// About is what a Varlink client can ask about the daemon.
type About struct {
	Version     string
	Environment []string
	LogLevel    func() int // nil means 6, which is "info"
}

// serveVarlink answers all that a client sends, and reports whether it asked for Exit.
// A message that is malformed or too long ends the conversation, as there is no telling where the next one starts.
func serveVarlink(client io.ReadWriter, about *About, handle func(Request)) (exits bool) {
	for reader := (varlink.Reader{Source: client}); ; {
		call, err := reader.NextCall()
		if err != nil {
			return exits
		}
		requests, reply := interpret(call, about)
		// Exit is answered first, since the process may be gone before handle returns.
		isExit := slices.Contains(requests, Request{Kind: Exit})
		for i := 0; i < len(requests) && !isExit; i++ {
			handle(requests[i])
		}
		if !call.Oneway {
			_, _ = client.Write([]byte(reply)) // If the client has left, the next read says so.
		}
		if isExit {
			handle(requests[0])
			exits = true
		}
	}
}

// interpret returns what a call asks of the daemon, and the reply to send when that is done.
func interpret(call varlink.Call, about *About) (requests []Request, reply string) {
	for _, m := range methods() {
		if m.iface+"."+m.name != call.Method {
			continue
		}
		for _, given := range call.Parameters.Items {
			if m.input == "" || given.Name != m.parameter() {
				return nil, invalidParameter(given.Name)
			}
		}
		argument := call.Parameters.Member(m.parameter())
		if m.kind == question {
			return nil, about.answer(m.name, argument)
		} else if requests, ok := requestsFor(m.kind, argument); ok {
			return requests, varlink.FormatReply("")
		}
		return nil, invalidParameter(m.parameter())
	}
	return nil, varlink.FormatError("MethodNotFound", "method", call.Method)
}

func invalidParameter(name string) string {
	return varlink.FormatError("InvalidParameter", "parameter", name)
}

// requestsFor reports whether the argument suits the kind. If not, the requests are not to be used.
func requestsFor(kind Kind, argument varlink.Value) (requests []Request, ok bool) {
	request := Request{Kind: kind}
	number, err := strconv.ParseUint(argument.Text, 10, 32)
	isCount := argument.Type == varlink.Number && err == nil
	switch kind {
	case SetEnv:
		for _, item := range argument.Items {
			if item.Type != varlink.String || strings.IndexByte(item.Text, '=') <= 0 || strings.ContainsAny(item.Text, "\x00\n") {
				return nil, false
			}
			requests = append(requests, Request{Kind: SetEnv, Text: item.Text})
		}
		return requests, argument.Type == varlink.Array
	case SetLogLevel:
		if request.Number, ok = int(number), isCount && number <= 7; argument.Type == varlink.Null {
			request.Number, ok = -1, true
		}
	case SetChildrenMax:
		request.Number, ok = int(min(number, math.MaxInt32)), isCount
	case SetTrace:
		if ok = argument.Type == varlink.Bool; argument.IsTrue() {
			request.Number = 1
		}
	default:
		ok = argument.Type <= varlink.Bool // Only Reload has an argument, which may be left out and changes nothing.
	}
	return []Request{request}, ok
}

func (a *About) answer(name string, argument varlink.Value) (reply string) {
	switch name {
	case "GetInfo":
		return varlink.FormatReply(`"vendor":"udevbox","product":"udevd","version":` + varlink.Quote(a.Version) +
			`,"url":"https://github.com/udevbox/udevbox","interfaces":` +
			varlink.QuoteAll([]string{ownInterface, udevInterface, serviceInterface, introspectionInterface}))
	case "GetLogLevel":
		level := 6
		if a.LogLevel != nil {
			level = a.LogLevel()
		}
		return varlink.FormatReply(`"level":` + strconv.Itoa(level))
	case "GetEnvironment":
		return varlink.FormatReply(`"environment":` + varlink.QuoteAll(a.Environment))
	}
	if argument.Type != varlink.String {
		return invalidParameter("interface")
	} else if description := describe(argument.Text); description != "" {
		return varlink.FormatReply(`"description":` + varlink.Quote(description))
	}
	return varlink.FormatError("InterfaceNotFound", "interface", argument.Text)
}

// describe returns an interface in Varlink's definition language, or "" if the daemon does not have it.
func describe(iface string) string {
	members := ""
	for _, m := range methods() {
		if m.iface == iface {
			members += "\n# " + m.about + "\nmethod " + m.name + "(" + m.input + ") -> (" + m.output + ")\n"
		}
	}
	if members == "" {
		return ""
	} else if iface == introspectionInterface {
		members += "\nerror InterfaceNotFound(interface: string)\n\nerror MethodNotFound(method: string)\n\nerror InvalidParameter(parameter: string)\n"
	}
	return "interface " + iface + "\n" + members
}

// callFor returns the message that makes a request, or "" if its kind is unknown.
func callFor(r Request) string {
	argument := ""
	switch r.Kind {
	case SetEnv:
		argument = varlink.QuoteAll([]string{r.Text})
	case SetTrace:
		argument = strconv.FormatBool(r.Number != 0)
	case SetLogLevel, SetChildrenMax:
		if argument = strconv.Itoa(r.Number); r.Number < 0 {
			argument = "null"
		}
	}
	for _, m := range methods() {
		if m.kind == r.Kind && m.kind != question {
			if argument != "" {
				argument = varlink.Quote(m.parameter()) + ":" + argument
			}
			return varlink.FormatCall(m.iface+"."+m.name, argument)
		}
	}
	return ""
}

// askByVarlink makes a call for each request, and waits for each reply. After Exit it waits for the daemon to hang up.
func (c *connection) askByVarlink(requests []Request) error {
	reader := varlink.Reader{Source: c}
	for _, r := range requests {
		call := callFor(r)
		if len(call) > varlink.MaxMessage {
			return errors.New("a property can have at most 64 KiB")
		} else if call == "" {
			continue // As a daemon skips a packet of an unknown kind.
		}
		if err := c.write([]byte(call)); err != nil {
			return err
		} else if c.timeout == 0 {
			continue
		}
		reply, err := reader.Next()
		if err != nil {
			return err
		}
		// systemd-udevd has no Status, and ignores it as a packet too.
		if refusal := reply.Member("error").Text; refusal != "" && r.Kind != Status {
			return errors.New("it answered " + refusal)
		} else if r.Kind == Exit {
			return c.awaitHangUp()
		}
	}
	return nil
}

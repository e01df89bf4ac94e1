// Package varlink reads and writes the messages of Varlink, the protocol that systemd's services use for remote calls.
//
// A message is a JSON object followed by a NUL, on a stream socket. A client sends a call and the server sends a reply:
//
//	{"method":"io.systemd.service.GetLogLevel"}
//	{"parameters":{"level":6}}
//
// Parameters are written as the JSON text between an object's braces, such as `"level":6`.
package varlink

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

// MaxMessage is the most bytes that a message may have.
const MaxMessage = 64 << 10

// Reader splits a stream into messages.
type Reader struct {
	Source  io.Reader
	pending []byte
}

// Next returns the next message. After an error, the rest of the stream cannot be read.
func (r *Reader) Next() (Value, error) {
	for {
		message, rest, complete := bytes.Cut(r.pending, []byte{0})
		// The first byte shows that a peer speaks another protocol, and would never send a NUL.
		start := bytes.TrimLeft(message, space)
		switch {
		case len(message) > MaxMessage:
			return Value{}, errors.New("the message is longer than 64 KiB")
		case complete || len(start) > 0 && start[0] != '{':
			value, err := parseObject(string(message))
			r.pending = r.pending[:copy(r.pending, rest)]
			return value, err
		}
		r.pending = slices.Grow(r.pending, 256)
		n, err := r.Source.Read(r.pending[len(r.pending):cap(r.pending)])
		if r.pending = r.pending[:len(r.pending)+n]; n == 0 && err != nil {
			return Value{}, err
		}
	}
}

// Call is a client's message.
type Call struct {
	Method     string // with its interface, such as "io.systemd.service.Ping"
	Parameters Value
	Oneway     bool // the client wants no reply
}

// NextCall is Next for a server.
func (r *Reader) NextCall() (Call, error) {
	message, err := r.Next()
	method, parameters := message.Member("method"), message.Member("parameters")
	if err == nil && (method.Type != String || parameters.Type > Null && parameters.Type != Object) {
		err = errors.New("the message is not a call")
	}
	return Call{Method: method.Text, Parameters: parameters, Oneway: message.Member("oneway").IsTrue()}, err
}

// FormatCall returns the message that calls a method.
func FormatCall(method, parameters string) string {
	return format(`"method":`+Quote(method)+",", parameters)
}

// FormatReply returns the message that answers a call.
func FormatReply(parameters string) string { return format("", parameters) }

// FormatError returns the message that refuses a call, with one of the errors that every service shares.
// Each of those has one parameter, such as the "method" of "MethodNotFound".
func FormatError(name, parameter, value string) string {
	return format(`"error":"org.varlink.service.`+name+`",`, Quote(parameter)+":"+Quote(value))
}

func format(head, parameters string) string {
	return "{" + head + `"parameters":{` + parameters + "}}\x00"
}

// Package fake plays a Thespian endpoint, for the tests and the example. It
// shares no code with the bridge, and is as unforgiving as the real one.
//
// Two actors are registered. "echo" answers every message with itself, except
// ["log", entry], which it keeps for ["logged"]. "jobs" takes ["start"], and a new
// actor answers "ready". That actor takes ["count", n], to which it sends 1 to n,
// and ["finish", reason], with which it exits.
package fake

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/fxamacker/cbor/v2"
)

const (
	echoID   = 7
	maxFrame = 32763
)

var decoder, _ = cbor.DecOptions{MaxNestedLevels: maxFrame}.DecMode() // fails only for options out of range

type pid struct {
	_    struct{} `cbor:",toarray"`
	Side string
	ID   uint64
}

// Endpoint serves one connection.
type Endpoint struct {
	// Proxies counts the other side's actors that have written and not yet exited.
	Proxies atomic.Int64

	out     io.Writer
	proxies map[uint64]bool     // false once an unknown name has killed it
	jobs    map[uint64][]uint64 // each running job's links
	lastJob uint64
	logged  []cbor.RawMessage
}

// Serve returns when the input ends, or holds something that would stop a real endpoint.
func (e *Endpoint) Serve(in io.Reader, out io.Writer) error {
	e.out, e.proxies, e.jobs, e.lastJob = out, map[uint64]bool{}, map[uint64][]uint64{}, echoID
	for {
		var header [5]byte
		if _, err := io.ReadFull(in, header[:]); err != nil {
			e.write("transport_error", "peer_closed")
			return nil
		}
		length := binary.BigEndian.Uint32(header[1:])
		if header[0] != 0x5a || length > maxFrame {
			return fmt.Errorf("bad frame header %x", header)
		}
		frame := make([]byte, length)
		if _, err := io.ReadFull(in, frame); err != nil {
			return err
		}
		if err := e.receive(frame); err != nil {
			return fmt.Errorf("frame %x: %w", frame, err)
		}
	}
}

func (e *Endpoint) write(fields ...any) {
	body, _ := cbor.Marshal(fields)                                                                     // holds only what was decoded
	_, _ = e.out.Write(append(binary.BigEndian.AppendUint32([]byte{0x5a}, uint32(len(body))), body...)) // the next read fails too
}

func (e *Endpoint) send(from, to uint64, payload any) {
	e.write("send", pid{Side: "LPID", ID: from}, pid{Side: "RPID", ID: to}, payload)
}

// match reports whether data is an array of tag and then exactly these fields.
func match(data []byte, tag string, fields ...any) bool {
	var parts []cbor.RawMessage
	var first string
	if decoder.Unmarshal(data, &parts) != nil || len(parts) != 1+len(fields) || decoder.Unmarshal(parts[0], &first) != nil || first != tag {
		return false
	}
	for i, field := range fields {
		if decoder.Unmarshal(parts[1+i], field) != nil {
			return false
		}
	}
	return true
}

func (e *Endpoint) receive(frame []byte) error {
	var from, to pid
	var text string
	var payload cbor.RawMessage
	switch {
	case match(frame, "exit", &from, &text) && from.Side == "LPID":
		if e.proxies[from.ID] {
			delete(e.proxies, from.ID)
			e.Proxies.Add(-1)
		}
	case match(frame, "send_named", &from, &text, &payload) && e.proxy(from):
		e.deliverNamed(from.ID, text, payload)
	case match(frame, "send", &from, &to, &payload) && to.Side == "RPID" && e.proxy(from):
		e.deliver(from.ID, to.ID, payload)
	case match(frame, "link", &from, &to) && to.Side == "RPID" && e.proxy(from):
		if links, running := e.jobs[to.ID]; running {
			e.jobs[to.ID] = append(links, from.ID)
		}
	default:
		return errors.New("not a message from a living actor")
	}
	return nil
}

// proxy makes the sender's proxy if it is new, and reports whether it lives.
func (e *Endpoint) proxy(sender pid) bool {
	if _, known := e.proxies[sender.ID]; !known {
		e.proxies[sender.ID] = true
		e.Proxies.Add(1)
	}
	return sender.Side == "LPID" && sender.ID != 0 && e.proxies[sender.ID]
}

func (e *Endpoint) deliverNamed(from uint64, name string, payload cbor.RawMessage) {
	switch {
	case name == "echo":
		e.deliver(from, echoID, payload)
	case name != "jobs":
		e.proxies[from] = false
		e.Proxies.Add(-1)
	case match(payload, "start"):
		e.lastJob++
		e.jobs[e.lastJob] = nil
		e.send(e.lastJob, from, "ready")
	}
}

func (e *Endpoint) deliver(from, to uint64, payload cbor.RawMessage) {
	var entry cbor.RawMessage
	var reason string
	var count int
	links, running := e.jobs[to]
	switch {
	case to == echoID && match(payload, "log", &entry):
		e.logged = append(e.logged, entry)
	case to == echoID && match(payload, "logged"):
		e.send(to, from, e.logged)
	case to == echoID:
		e.send(to, from, payload)
	case running && match(payload, "count", &count):
		for n := range count {
			e.send(to, from, n+1)
		}
	case running && match(payload, "finish", &reason):
		delete(e.jobs, to)
		for _, linked := range links {
			if e.proxies[linked] {
				e.write("exit", pid{Side: "LPID", ID: to}, reason)
			}
		}
	}
}

package agoric

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/bridge/internal/carrier"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
)

// session is one connection to a comms vat. References end with it.
type session struct {
	*carrier.Conn
	references references
	promises   promises
	// lastPromise counts on from the clock, since a vat that outlives the
	// connection must never see a number twice.
	lastPromise atomic.Uint64
}

func newSession(conn *carrier.Conn, maxReferences int) *session {
	s := &session{Conn: conn}
	s.references.limit, s.references.holdings = maxReferences, map[string]holding{}
	s.promises.bySlot = map[slot]*promise{}
	s.lastPromise.Store(uint64(time.Now().UnixMicro()))
	go func() { s.Fail(s.read()) }()
	return s
}

func (s *session) read() error {
	stream := bufio.NewReader(s)
	for {
		line, err := readLine(stream)
		cut := errors.Is(err, errLongLine)
		if err != nil && !cut {
			return err // a last line with no end is dropped: "12" may be what is left of "1234"
		}
		if err := s.receiveLine(line, cut); err != nil {
			return fmt.Errorf("it broke the comms protocol: %w", err)
		}
		for cut {
			_, err := stream.ReadSlice('\n')
			if cut = errors.Is(err, bufio.ErrBufferFull); err != nil && !cut {
				return err
			}
		}
	}
}

// readLine returns a line without its end. With errLongLine it returns the
// beginning, and leaves at least the end unread.
func readLine(stream *bufio.Reader) (string, error) {
	var line strings.Builder
	for line.Len() < maxLine {
		if _, err := stream.Peek(1); err != nil {
			return "", err
		}
		arrived, _ := stream.Peek(min(stream.Buffered(), maxLine-line.Len()))
		part, _, ended := bytes.Cut(arrived, []byte("\n"))
		line.Write(part)
		if ended {
			_, err := stream.Discard(len(part) + 1)
			return strings.TrimSuffix(line.String(), "\r"), err
		}
		_, _ = stream.Discard(len(part)) // it is buffered
	}
	return line.String(), errLongLine
}

func (s *session) receiveLine(line string, cut bool) error {
	if line == "" {
		return nil
	}
	received, err := message{}, errLongLine
	if !cut {
		received, err = parseMessage(line)
	}
	if cut || errors.Is(err, errTooManySlots) {
		received, err = oversize(line, err)
	}
	if err != nil {
		return err
	}
	return s.receive(received)
}

func (s *session) receive(received message) error {
	for _, reference := range received.slots {
		switch {
		case reference.ours && (!reference.promise || reference.number > s.lastPromise.Load()):
			return errors.New("it named a reference of ours that we never gave it")
		case reference.promise && !reference.ours:
			s.promises.expect(reference)
		}
	}
	if received.kind != deliver {
		s.promises.resolve(received)
		return nil
	}
	if received.result == nil {
		return nil
	}
	// Whoever receives a deliver owes its result, even with nothing to call.
	const refusal = `{"@qclass":"error","name":"TypeError","message":"the bridge exports no objects"}`
	return s.Send(context.Background(), message{kind: resolveReject, target: *received.result, body: refusal}.appendLine(nil))
}

// invocation is one method call in a pipeline.
type invocation struct {
	method string
	args   []any
}

// call sends the whole pipeline in one write: each step goes to the promise of
// the one before, so the vat is waited for once at most.
func (s *session) call(ctx context.Context, identity string, target slot, pipeline []invocation, mode resultMode) (json.RawMessage, error) {
	var lines []byte
	for i, step := range pipeline {
		outgoing, err := s.delivery(identity, target, step)
		if err != nil {
			return nil, err
		}
		if mode != resultNone || i < len(pipeline)-1 {
			target = slot{promise: true, ours: true, number: s.lastPromise.Add(1)}
			outgoing.result = &target
		}
		if lines = outgoing.appendLine(lines); len(lines) > maxLine {
			return nil, callproto.Errorf(callproto.CodeTooLarge, "the call takes more than %d bytes on the comms wire", maxLine)
		}
	}
	if mode == resultNone {
		return json.RawMessage("null"), s.Send(ctx, lines)
	}
	if err := s.references.checkRoom(identity); err != nil {
		return nil, err
	}
	result := s.promises.expect(target)
	err := s.Send(ctx, lines)
	if err == nil && mode == resultPromise {
		return s.present(identity, message{kind: resolveObject, slots: []slot{target}})
	}
	defer s.promises.forget(result)
	if err != nil {
		return nil, err
	}
	return s.await(ctx, identity, result)
}

func (s *session) delivery(identity string, target slot, step invocation) (message, error) {
	if err := checkMethod(step.method); err != nil {
		return message{}, fault.Input(err)
	}
	arguments := encoder{lookup: func(handle string) (slot, error) { return s.references.lookup(identity, handle) }}
	tree, err := arguments.encode(step.args)
	var body []byte
	if err == nil {
		body, err = value.ToPlainJSON(tree)
	}
	if err != nil && callproto.CodeOf(err) != codeUnknownReference {
		err = fault.Input(err)
	}
	return message{kind: deliver, target: target, method: step.method, slots: arguments.slots, body: lineEnds.Replace(string(body))}, err
}

func (s *session) await(ctx context.Context, identity string, awaited *promise) (json.RawMessage, error) {
	if awaited != nil {
		if err := s.Wait(ctx, awaited.done); err != nil {
			return nil, err
		}
	}
	if awaited == nil || awaited.resolution == nil {
		return nil, callproto.Errorf(codeUnknownReference, "the bridge has forgotten this promise's value, to make room for newer ones")
	}
	return s.present(identity, *awaited.resolution)
}

// present gives the caller a resolution, and with it the references that it carries.
func (s *session) present(identity string, resolution message) (json.RawMessage, error) {
	if resolution.kind == resolveTooLarge {
		return nil, callproto.Errorf(callproto.CodeTooLarge, "the call ran, but its result came in %s: ask for less at a time", resolution.body)
	}
	handles, err := s.references.grant(identity, resolution.slots)
	if err != nil {
		return nil, err
	}
	if resolution.kind == resolveObject {
		return value.ToJSON(value.Marked{Marker: markRef, Value: handles[0]})
	}
	tree, err := decodeBody(resolution.body, handles)
	marked, _ := tree.(value.Marked)
	if marked.Marker == markUndefined {
		tree = nil // a method that returns nothing
	}
	var output []byte
	if err == nil {
		output, err = value.ToJSON(tree, markers...)
	}
	switch {
	case err != nil:
		return nil, fault.BadReply(s.String(), err)
	case resolution.kind == resolveReject:
		return nil, fault.Remote(output, "the vat rejected the call: %.500s", describeRejection(tree, output))
	}
	return output, nil
}

func describeRejection(tree any, asJSON []byte) string {
	// The comms vat's own errors lack the "@qclass" escape, and arrive as records.
	if marked, ok := tree.(value.Marked); ok {
		tree = marked.Value
	}
	fields, _ := tree.(value.Map)
	name, hasName := textField(fields, "name")
	if reason, ok := textField(fields, "message"); ok && hasName {
		return name + ": " + reason
	}
	return string(asJSON)
}

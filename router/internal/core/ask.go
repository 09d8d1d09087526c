package core

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// silentChild is how long a child command has to register before it is asked.
const silentChild = 2 * time.Second

// question is a call that the head makes for itself.
type question struct{ answers chan answer }

type answer struct {
	output []byte
	fault  *wire.Fault
}

func (q *question) settle(output []byte, fault *wire.Fault) {
	if output == nil && fault == nil {
		fault = refuse(callproto.CodeAborted, "it ended without a result")
	}
	select {
	case q.answers <- answer{bytes.Clone(output), fault}:
	default:
	}
}

func (s *Session) ask(name string, input []byte, deadline <-chan time.Time) ([]byte, *wire.Fault) {
	// Nothing but this goroutine changes c, so it needs no caller's lock.
	c := &call{asked: &question{make(chan answer, 1)}, grant: &grant{}}
	request := wire.Request{Name: jsonscan.AppendQuoted(nil, name), Input: input, Mode: wire.ModeCall}
	got := answer{fault: s.dispatch(c, nil, &request, false, nil)}
	if got.fault == nil {
		select {
		case got = <-c.asked.answers:
		case <-deadline:
			got.fault = retryable(callproto.CodeTimeout, "no answer in time")
		}
		c.releaseWorkerLocked(false, nil)
	}
	if got.fault != nil {
		return nil, refuse(callproto.CodeInvalidInput,
			"the registration has no operations, and asking the worker's %s failed (%.200v): list them in `operations`", name, got.fault)
	}
	return got.output, nil
}

// askAndOffer registers what the worker's own discovery shows. An operation
// whose spec cannot be had fails it all, since its access control is unknown.
func (s *Session) askAndOffer(registration *discovery.Registration) (any, *wire.Fault) {
	defer s.asking.Store(false)
	limits := &s.router.limits
	deadline := time.After(limits.CallTimeout)
	list, refusal := s.ask("/services/list", []byte("{}"), deadline)
	if refusal != nil {
		return nil, refusal
	}
	specs := []json.RawMessage{}
	size := 0
	for entry := range jsonscan.Elements(jsonscan.Member(list, "operations")) {
		name := entry
		if !jsonscan.IsString(entry) {
			name = jsonscan.Member(entry, "name")
		}
		if path, err := localPath(string(jsonscan.Unquote(name))); err != nil || path.Service == "services" || takesStream(entry) {
			continue
		}
		spec, refusal := s.ask("/services/schema", append(append([]byte(`{"name":`), name...), '}'), deadline)
		if refusal != nil {
			return nil, refusal
		}
		if size += len(spec); size > limits.MaxRegistration {
			return nil, refuse(callproto.CodeTooLarge, "the worker's specs take over %d bytes: offer fewer operations", limits.MaxRegistration)
		}
		specs = append(specs, spec)
	}
	registration.Operations, _ = wire.Marshal(specs, limits.MaxDepth)
	return s.offer(registration)
}

// askIfSilent registers a child command that serves but does not know to register.
func (s *Session) askIfSilent() {
	select {
	case <-s.Done():
		return
	case <-time.After(silentChild):
	}
	if len(s.router.table.membersOf(s)) > 0 || !s.requests.CompareAndSwap(nil, s.conn.Primary()) {
		return
	}
	// A child that is only slow to start will still register by itself.
	if _, refusal := s.askAndOffer(&discovery.Registration{Node: s.fixedNode}); refusal != nil && len(s.router.table.membersOf(s)) == 0 {
		s.router.logger.Warn("a child has not registered", "node", s.fixedNode, "cause", refusal.Message)
	}
}

package core

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// silentChild is how long a child command has to register before it is asked.
const silentChild = 2 * time.Second

// question is a call that the head makes for itself. Only the goroutine that asks
// uses its leg.
type question struct {
	leg     leg
	replies chan reply
}

type reply struct {
	output []byte
	fault  *wire.Fault
}

func (q *question) heard(f *wire.Frame, dialect wire.Dialect, _ *wire.Batch) {
	switch {
	case f.Flaw != "":
		q.settle(reply{fault: refuse(callproto.CodeInternal, "the answer %s", f.Flaw)})
	case f.Kind == wire.Responded:
		answer, _ := f.Answer(dialect)
		q.settle(reply{output: bytes.Clone(answer.JSON())})
	case f.Kind == wire.Failed:
		q.settle(reply{fault: f.Fault(dialect)})
	default:
		q.settle(reply{fault: refuse(callproto.CodeAborted, "it ended without a result")})
	}
}

func (q *question) lost(bool) {
	q.settle(reply{fault: refuse(callproto.CodeUnavailable, "the connection ended")})
}

// settle keeps the first reply.
func (q *question) settle(r reply) {
	select {
	case q.replies <- r:
	default:
	}
}

// ask calls one of the worker's own operations, at the worker's cost.
func (w *worker) ask(name string, input []byte, deadline <-chan time.Time) ([]byte, *wire.Fault) {
	q := &question{replies: make(chan reply, 1)}
	q.leg.owner = q
	unregistered := member{worker: w, gauge: &w.gauge}
	request := wire.Request{Name: jsonscan.AppendQuoted(nil, name), Input: input, Mode: wire.ModeCall}
	got := reply{fault: unregistered.dispatch(&q.leg, &request, w.role.payerFor(nil), nil)}
	if got.fault == nil {
		select {
		case got = <-q.replies:
		case <-deadline:
			got.fault = retryable(callproto.CodeTimeout, "no answer in time")
		}
		q.leg.close()
	}
	if got.fault != nil {
		return nil, refuse(callproto.CodeInvalidInput,
			"the registration has no operations, and asking the worker's %s failed (%.200v): list them in `operations`", name, got.fault)
	}
	return got.output, nil
}

func (w *worker) hasRegistered() bool { return len(w.router.table.membersOf(w)) > 0 }

// askAndOffer registers what the worker's own discovery shows. With unlessRegistered,
// it gives way to a registration that the worker has made meanwhile, which says more.
func (w *worker) askAndOffer(registration *discovery.Registration, unlessRegistered bool) (any, *wire.Fault) {
	specs, warnings, refusal := w.askForSpecs()
	if refusal != nil {
		return nil, refusal
	}
	registration.Operations, _ = wire.Marshal(specs, w.router.limits.MaxDepth) // each has been read as JSON
	if registration.Features == nil && w.conn.Supports(wire.FeatureInput) {    // it has said so in a ping instead
		registration.Features = []string{discovery.FeatureInput}
	}
	var registered discovery.Registered
	offered := make(chan *wire.Fault, 1)
	offer := func() {
		var refusal *wire.Fault
		if unlessRegistered && w.hasRegistered() {
			refusal = refuse(callproto.CodeConflict, "the worker has registered by itself meanwhile")
		} else {
			registered, refusal = w.offer(registration)
		}
		offered <- refusal
	}
	if w.registrations.add(offer) {
		w.registrations.run()
	}
	select {
	case refusal = <-offered:
	case <-w.router.life.Done():
		return nil, shuttingDown
	}
	registered.Warnings = append(warnings, registered.Warnings...)
	return registered, refusal
}

// askForSpecs fails if any spec cannot be had, since that operation's access control
// would be unknown. An operation that no path can name is left out, with a warning.
func (w *worker) askForSpecs() (specs []json.RawMessage, warnings []string, refusal *wire.Fault) {
	limits := &w.router.limits
	deadline := time.After(limits.CallTimeout)
	list, refusal := w.ask("/services/list", []byte("{}"), deadline)
	if refusal != nil {
		return nil, nil, refusal
	}
	specs = []json.RawMessage{}
	size := 0
	for entry := range jsonscan.Elements(jsonscan.Member(list, "operations")) {
		name := entry
		if !jsonscan.IsString(entry) {
			name = jsonscan.Member(entry, "name")
		}
		path, err := localPath(string(jsonscan.Unquote(name)))
		if err != nil && len(warnings) < limits.MaxOperations {
			warnings = append(warnings, fmt.Sprintf("%.200s is not served: %v", jsonscan.Unquote(name), err))
		}
		if err != nil || isDiscovery(path) {
			continue
		}
		spec, refusal := w.ask("/services/schema", append(append([]byte(`{"name":`), name...), '}'), deadline)
		if refusal != nil {
			return nil, nil, refusal
		}
		size += len(spec)
		if size > limits.MaxRegistration {
			return nil, nil, refuse(callproto.CodeTooLarge, "the worker's specs take over %d bytes: offer fewer operations", limits.MaxRegistration)
		}
		specs = append(specs, spec)
	}
	return specs, warnings, nil
}

// isDiscovery is true of the operations with which a worker describes itself. The
// head does that for it.
func isDiscovery(path callproto.Path) bool {
	return path.Service == "services" && slices.Contains([]string{"list", "schema", "list-peers"}, path.Op)
}

// askWhileSilent registers a child command that serves but does not know to register.
// It asks again, less and less often, since the child may only be slow to start.
func (w *worker) askWhileSilent() {
	const longestPause = time.Minute
	for pause := silentChild; ; pause = min(2*pause, longestPause) {
		select {
		case <-w.Done():
			return
		case <-time.After(pause):
		}
		if w.hasRegistered() {
			return
		}
		w.requests.CompareAndSwap(nil, w.conn.Primary())
		started := wire.Now()
		_, refusal := w.askAndOffer(&discovery.Registration{Node: w.terms.node}, true)
		if refusal != nil && w.hasRegistered() { // it has done so by itself meanwhile
			return
		}
		var code callproto.Code
		if refusal != nil {
			code = callproto.Code(refusal.Code)
			w.router.logger.Warn("a child has not registered", "node", w.terms.node, "cause", refusal.Message)
		}
		w.caller.record(&grant{text: "/head/services/register", operation: "/services/register"}, "", code, wire.Now()-started)
	}
}

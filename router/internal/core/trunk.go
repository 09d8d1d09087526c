package core

import (
	"errors"
	"math"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire"
)

// Trunk is the role of another head: an ordered, lossless pipe on which either
// may send calls. The other head is fully trusted. It has authorized, validated
// and recorded its calls, since their callers are connected there.
type Trunk struct {
	session *Session
	hear    func(Notice)
	offers  wire.Meter // gives them a lane

	// Only the trunk's reader uses these.
	payers    map[string]*payer // by the caller's JSON
	restUntil time.Duration     // when its slow checks so far will have been made up for
}

// Notice is what two heads say to each other besides calls. Header and Body are JSON. Those that are heard are good
// until the hearer returns.
type Notice struct {
	Kind         string
	Header, Body []byte
	Order        Order
}

// Order says what a notice must not pass on a trunk that is behind.
type Order uint8

const (
	// AfterAll is for a notice that comes after all that was sent before it.
	AfterAll Order = iota
	// AmongEvents and AmongOffers each keep their own order, and take turns with callers.
	AmongEvents
	AmongOffers
)

// AttachHead takes over a pipe to another head. hear runs on its reader. A notice
// that this head's limits refuse has no Body.
func (r *Router) AttachHead(conn *pipe.Conn, hear func(Notice)) *Trunk {
	t := &Trunk{session: &Session{router: r}, hear: hear, payers: map[string]*payer{}}
	t.session.role = t
	t.offers.Account = &wire.Account{Budget: r.budget}
	policy, _ := acl.Compile(acl.Identity{ID: headNode}) // it has no glob that could be wrong
	t.session.attach(conn, policy)
	return t
}

// Done is closed when the trunk has ended.
func (t *Trunk) Done() <-chan struct{} { return t.session.Done() }

// Tell queues a notice. It does not block.
func (t *Trunk) Tell(n Notice) {
	var scratch wire.Scratch
	head := append(append(scratch[:0], `{"type":"`...), n.Kind...)
	head = append(append(append(head, `","id":`...), n.Header...), `,"payload":`...)
	if len(n.Body) == 0 {
		n.Body = []byte("null")
	}
	conn, frame := t.session.conn, wire.Encoded{Head: head, Body: n.Body, Tail: "}"}
	switch {
	case n.Order == AfterAll || !conn.Supports(wire.FeaturePieces): // an older head counts on one order for all
		conn.Primary().Send(nil, frame)
	case n.Order == AmongEvents:
		conn.Primary().Deliver(nil, frame, wire.Delivery{Payer: conn.Meter()})
	default:
		conn.Primary().Deliver(nil, frame, wire.Delivery{Payer: &t.offers})
	}
}

// Congested reports whether the trunk should be spared whatever can be left out.
// What waits at callers' cost does not count, or one of them could cut everybody's events off.
func (t *Trunk) Congested() bool {
	return t.session.conn.Queued() > t.session.router.limits.MaxCallQueue
}

func (t *Trunk) terms() terms {
	r := t.session.router
	return terms{
		account: newAccount(t.session.remote, r.budget, math.MaxInt),
		callers: 64, maxCalls: math.MaxInt, // each caller's account has its own limit
		// Each head holds calls to its own frame limit, so a difference between two
		// heads' limits fails one call and not the trunk.
		maxFrame: max(r.limits.MaxFrame, math.MaxInt32/2),
		// There is no pauseAt: two heads that both paused would wait for ever.
		pingsFirst: true,
	}
}

func (t *Trunk) admitted() { t.session.worker.requests.Store(t.session.conn.Primary()) }

// payerFor charges a call to its real caller, so that one identity on the other
// head cannot use up the trunk for all.
func (t *Trunk) payerFor(claimed []byte) *payer {
	const remembered = 4096
	if known := t.payers[string(claimed)]; known != nil {
		return known
	}
	if len(t.payers) >= remembered {
		clear(t.payers)
	}
	account := t.session.router.accountOf(string(jsonscan.Unquote(jsonscan.Member(claimed, "id"))))
	p := &payer{account: account, meter: &wire.Meter{Account: &account.memory}}
	t.payers[string(claimed)] = p
	return p
}

// resolve finds the very registration that the other head checked a call against,
// whose key stands in the node's place. A newer one may be stricter, so it does
// not inherit the call.
func (t *Trunk) resolve(g *grant) (*node, *wire.Fault) {
	g.operation = g.text[1+len(g.path.Node):]
	if n, i := t.session.router.table.findByKey(g.path.Node); n != nil {
		if index, offered := n.members[i].operations.index[g.operation]; offered {
			g.path.Node = n.name
			g.text, g.version, g.targets = g.path.String(), n.version, []target{{member: i, operation: index}}
			return n, nil
		}
	}
	return nil, retryable(callproto.CodeUnavailable, "the node has just changed or left: try again")
}

// validate checks only what an older head may have let through. Many callers share
// the trunk's reader, so slow checks get at most a twentieth of its time.
func (t *Trunk) validate(s *schema.Schema, input []byte, b *wire.Batch) error {
	if !s.MissedByOldHeads() || t.session.conn.Supports(wire.FeatureInput) {
		return nil
	}
	err := s.ValidateQuickly(input)
	if !errors.Is(err, schema.ErrSlow) {
		return err
	}
	const rest, allowance = 20, time.Second
	start := wire.Now()
	if t.restUntil > start+allowance {
		return retryable(callproto.CodeOverloaded, "inputs from the head that you are connected to take long to check here: try again later, or call through a newer head")
	}
	b.Flush()
	err = s.Validate(input)
	t.restUntil = max(t.restUntil, start) + rest*(wire.Now()-start)
	return err
}

// attribute believes the other head, which however does not know the worker's dialect.
func (t *Trunk) attribute(_, claimed []byte, dialect wire.Dialect) []byte {
	if dialect == wire.Operations {
		return respellForOperations(claimed)
	}
	return claimed
}

func (t *Trunk) whyAborted(f *wire.Frame) callproto.Code { return callproto.Code(f.AbortCode()) }
func (t *Trunk) record(Record)                           {}
func (t *Trunk) whyClosed(error) callproto.Code          { return callproto.CodeUnavailable }

// narrow keeps to the other head's window, which is a part of its caller's room.
func (t *Trunk) narrow(offered, given int) int {
	if given == 0 {
		return offered
	}
	return min(offered, given)
}

// hearEnd goes by the kind of frame, since both heads give ids of the same form.
// As a caller, a head only ever aborts a call or ends its input.
func (t *Trunk) hearEnd(f *wire.Frame, b *wire.Batch) {
	if f.Kind == wire.Aborted || (f.Kind == wire.Completed && f.EndsInput()) {
		t.session.caller.hear(f, b)
	} else {
		t.session.worker.hear(f, b)
	}
}

func (t *Trunk) hearNotice(f *wire.Frame, _ *wire.Batch) {
	n := Notice{Kind: string(f.Type), Header: f.ID}
	if f.Flaw == "" {
		n.Body = f.Payload
	}
	t.hear(n)
}

package core

import (
	"errors"
	"math"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire"
)

// role is all that differs between the kinds of peer. It is chosen once, when a
// connection attaches: a guest, a child, the head's self, or a Trunk.
type role interface {
	terms() terms
	// admitted is called before the first frame is read.
	admitted()

	// payerFor returns who pays for a call whose request claims that caller.
	payerFor(claimed []byte) *payer
	// resolve finds what the peer may reach under a grant's path, and fills the grant in.
	resolve(g *grant) (*node, *wire.Fault)
	// validate holds an input, or an item of one, against its schema. Its error is
	// a *wire.Fault if it could reach no verdict.
	validate(s *schema.Schema, input []byte, b *wire.Batch) error
	// attribute returns the caller that a worker of that dialect is told of.
	attribute(verified, claimed []byte, dialect wire.Dialect) []byte
	// narrow returns the window for a worker, given the one that this head would
	// offer and the one that the caller gave.
	narrow(offered, given int) int
	record(r Record)

	// hearEnd takes a call.completed, call.error or call.aborted, which may be about
	// a call that the peer made or about one that it was sent.
	hearEnd(f *wire.Frame, b *wire.Batch)
	// hearNotice takes a frame that belongs to no call.
	hearNotice(f *wire.Frame, b *wire.Batch)
	// whyAborted and whyClosed return the code that a worker is told, when the peer
	// aborts a call and when its connection ends.
	whyAborted(f *wire.Frame) callproto.Code
	whyClosed(cause error) callproto.Code
}

// terms are the parts of a role that are plain values.
type terms struct {
	// account pays for the connection itself.
	account *account
	// node, if set, is the name that it serves, whatever it asks for.
	node string
	// counted says that it takes one of MaxConnections, and evictable that it may
	// be closed to free memory.
	counted, evictable bool
	// detailed says that its calls go to Config.ObserveDetail.
	detailed bool
	// callers is how many connections' calls it may carry.
	callers  int
	maxCalls int
	// These are for its wire.Config.
	maxFrame, pauseAt int
	pingsFirst        bool
}

// guest is a peer that has logged in. Nothing that it says is taken on trust.
type guest struct {
	session *Session
	payer   payer
}

func (g *guest) terms() terms {
	r := g.session.router
	return terms{
		account: r.accountOf(g.session.identity()), counted: true, evictable: true, detailed: r.observeDetail != nil,
		callers: 1, maxCalls: r.limits.MaxCalls, maxFrame: r.limits.MaxFrame,
		pauseAt: max(r.limits.MaxConnectionQueue, r.limits.MaxFrame) + r.limits.MaxConnectionQueue/8,
	}
}

func (g *guest) admitted() {
	g.payer = payer{account: g.session.terms.account, meter: g.session.conn.Meter()}
}

func (g *guest) payerFor([]byte) *payer                 { return &g.payer }
func (g *guest) resolve(of *grant) (*node, *wire.Fault) { return g.session.router.authorize(of) }
func (g *guest) narrow(offered, _ int) int              { return offered }

func (g *guest) attribute(verified, _ []byte, _ wire.Dialect) []byte { return verified }

// validate does a slow check on the guest's own reader, in turn with its identity's others.
func (g *guest) validate(s *schema.Schema, input []byte, b *wire.Batch) error {
	err := s.ValidateQuickly(input)
	if !errors.Is(err, schema.ErrSlow) {
		return err
	}
	b.Flush() // others' frames must not wait for it
	defer g.session.conn.StopListening()()
	leave, refusal := g.session.router.takeTurn(g.payer.account)
	if refusal != nil {
		return refusal
	}
	defer leave()
	return s.Validate(input)
}

func (g *guest) record(r Record) {
	s := g.session
	r.Identity, r.Transport, r.Remote = s.identity(), s.transport, s.remote
	s.router.observe(r)
}

// hearEnd goes by the id, since a guest's own ids should differ from those that the
// head gives. If it uses the same one, an abort is about its own call, and the rest
// are answers.
func (g *guest) hearEnd(f *wire.Frame, b *wire.Batch) {
	first, second := g.session.worker.hear, g.session.caller.hear
	if f.Kind == wire.Aborted || f.EndsInput() {
		first, second = second, first
	}
	if !first(f, b) {
		second(f, b)
	}
}

func (g *guest) hearNotice(f *wire.Frame, b *wire.Batch) {
	if f.Kind == wire.Drain {
		g.session.worker.drain()
	} else {
		g.session.caller.emitFrame(f, b)
	}
}

func (g *guest) whyAborted(*wire.Frame) callproto.Code { return callproto.CodeAborted }

func (g *guest) whyClosed(cause error) callproto.Code {
	if errors.Is(cause, wire.ErrSilent) {
		return callproto.CodeUnavailable
	}
	if fault, ours := codedFault(cause); ours {
		return callproto.Code(fault.Code)
	}
	return callproto.CodeAborted
}

// child is a command that the head has started, to serve one node.
type child struct {
	guest
	node string
}

func (c *child) terms() terms {
	t := c.guest.terms()
	t.node, t.counted = c.node, false
	return t
}

func (c *child) admitted() {
	c.guest.admitted()
	c.session.router.spawn(c.session.worker.askWhileSilent)
}

// self is the embedding program's connection to its own head. Its memory is the
// program's, which closing it would not free, so it has a budget without a limit.
type self struct{ guest }

func (s *self) terms() terms {
	t := s.guest.terms()
	t.account = newAccount(headNode, wire.NewBudget(math.MaxInt/8), math.MaxInt)
	t.node, t.counted, t.evictable = headNode, false, false
	return t
}

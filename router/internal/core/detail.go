package core

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// This file makes the lines of a detailed audit log. A stream, or a command with all
// the calls that feed it, is one activity: it has a line at its start and one at its end.
// Users know it as a session. Everything here is guarded by caller.mu.

// Detail is a line of a detailed audit log.
type Detail struct {
	// Record has no Code or Duration before the end.
	Record
	// Event is "start" or "end" for a session, "more" for items that its end has no
	// room for, and "" for a call that has one line.
	Event string
	// Session is the same in the lines of one session.
	Session string
	// Input and Output are JSON objects with the fields that the spec marks, or nil.
	Input, Output json.RawMessage
	// Items has such an object for each item of streamed input.
	Items []json.RawMessage
	// Steps counts, by operation, the calls that have no line of their own.
	Steps map[string]int
}

const (
	eventStart, eventMore, eventEnd = "start", "more", "end"
	// detached ends an activity whose work went on, or may have, out of the head's sight.
	detached = "DETACHED"

	// maxHandles bounds the activities that a connection keeps between calls. The oldest make way.
	maxHandles    = 1024
	maxHandleSize = 256
	activitySize  = 512 // roughly, for the memory budget
)

// activity is what is known so far of a session, or of a call with one line.
type activity struct {
	caller      *caller
	grant       *grant
	traceParent string
	started     time.Duration
	input       json.RawMessage
	output      fields
	items       []json.RawMessage
	itemsSize   int
	steps       map[string]int

	id     string // given with the start line
	handle handle // its key in caller.activities, if it is there
	holder *call  // the call that it ends with, or nil between calls
	ended  bool
	paid   int
}

// handle has the field too, so that a file's path cannot pass for a job's id.
type handle struct{ node, field, name string }

func (c *call) handle() handle {
	return handle{c.grant.path.Node, c.trail.marks.Handle, c.trail.handle}
}

// trail is one call's part in an activity.
type trail struct {
	marks    *registry.AuditDetail
	input    json.RawMessage
	handle   string
	lasting  bool // the call is a session by itself
	step     bool // it belongs to the activity that its handle names
	outlived bool // the activity that it begins goes on after it
	over     bool // an answer had the field that marks.Until names
	activity *activity
	began    bool // the activity is not one that it joined
}

// newTrail reads a request's input, which may be large, so it runs before the lock is taken.
func (cr *caller) newTrail(op *operation, input []byte) *trail {
	if !cr.terms.detailed {
		return nil
	}
	marks := marksFor(op.name, op.spec.AuditDetail)
	return &trail{
		marks: marks, input: fields(nil).pick(marks.Input, input).object(), handle: handleIn(marks, input),
		lasting: marks.Session || op.spec.Type == registry.Subscription || op.spec.Type.TakesStream(),
		step:    gives(input, marks.StepIf), outlived: gives(input, marks.OutlivesIf),
	}
}

func gives(input []byte, field string) bool {
	return field != "" && isGiven(jsonscan.Member(input, field))
}

func handleIn(marks *registry.AuditDetail, payload []byte) string {
	if marks.Handle == "" {
		return ""
	}
	if value := jsonscan.Member(payload, marks.Handle); len(value) <= maxHandleSize {
		return string(jsonscan.Unquote(value))
	}
	return ""
}

// beginTrailLocked is for a call that has just been dispatched.
func (c *call) beginTrailLocked() {
	t, cr := c.trail, c.caller
	key := c.handle()
	isLate := !t.lasting && key == cr.lastOver // such as a resize that crossed the exit
	isStep := t.step && t.handle != "" && !isLate
	if a := cr.activities[key]; isStep && a != nil && (!t.lasting || a.holder == nil) {
		t.activity = a
		if a.steps == nil {
			a.steps = map[string]int{}
		}
		a.steps[c.operation.name]++
		if t.lasting {
			a.holder = c
		}
		return
	}
	a := &activity{caller: cr, grant: c.grant, traceParent: c.traceParent, started: c.started, input: t.input}
	t.activity, t.began = a, true
	if t.lasting || !isStep {
		a.holder = c
	}
	if isStep {
		a.keepAs(key)
	}
	a.pay()
	// Where items say what the call is about, the start waits for the first.
	if (t.lasting || isStep) && len(t.marks.Items) == 0 {
		a.tell(eventStart, "")
	}
}

// keepAs lets later calls on the connection find the activity.
func (a *activity) keepAs(key handle) {
	cr := a.caller
	if len(cr.activities) >= maxHandles {
		var oldest *activity
		for _, other := range cr.activities {
			if other.holder == nil && (oldest == nil || other.started < oldest.started) {
				oldest = other
			}
		}
		oldest.end(detached)
	}
	if earlier := cr.activities[key]; earlier != nil && earlier.holder == nil {
		earlier.end(detached)
	}
	if cr.activities == nil {
		cr.activities = map[handle]*activity{}
	}
	a.handle, cr.activities[key] = key, a
}

func (c *call) noteAnswerLocked(answer wire.Item) {
	t := c.trail
	a := t.activity
	if answer.Raw || a.ended {
		return
	}
	found := fields(nil).pick(t.marks.Output, answer.Data)
	t.over = t.over || found.index(t.marks.Until) >= 0
	for _, field := range found {
		a.output = a.output.with(field)
	}
	a.pay()
	if t.handle != "" || !t.lasting {
		return
	}
	t.handle = handleIn(t.marks, answer.Data)
	if t.handle != "" {
		a.keepAs(c.handle())
		if t.outlived {
			a.holder = nil
		}
	}
}

func (c *call) noteItemLocked(item wire.Item) {
	a := c.trail.activity
	if item.Raw || a.ended {
		return
	}
	found := fields(nil).pick(c.trail.marks.Items, item.Data).object()
	if found == nil || slices.ContainsFunc(a.items, func(known json.RawMessage) bool { return bytes.Equal(known, found) }) {
		return
	}
	if a.itemsSize+len(found) > maxValue && a.itemsSize > 0 {
		a.tell(eventMore, "")
		a.items, a.itemsSize = nil, 0
	}
	a.items, a.itemsSize = append(a.items, found), a.itemsSize+len(found)
	a.pay()
	if a.id == "" {
		a.tell(eventStart, "")
	}
}

// endTrailLocked tells the end of a call, unless it was a step that went well.
func (c *call) endTrailLocked(r Record) {
	t := c.trail
	a := t.activity
	gaveUp := r.Code == callproto.CodeAborted
	if t.over && gaveUp { // a caller that has the exit need not wait for the stream's end
		r.Code = ""
	}
	if t.over {
		c.caller.lastOver = a.handle
	}
	failed := r.Code != "" && !gaveUp
	switch {
	case a == nil: // it was never dispatched
		c.caller.tell(Detail{Record: r, Input: t.input})
	case !a.ended && (a.holder == c || a.holder == nil && (t.over || failed && t.began)):
		a.end(r.Code)
	case failed:
		c.caller.tell(Detail{Record: r, Session: a.id, Input: t.input})
	}
}

// pay charges the connection for what the activity holds now.
func (a *activity) pay() {
	size := activitySize + len(a.input) + a.output.size() + a.itemsSize
	if a.ended {
		size = 0
	}
	if size != a.paid {
		a.caller.conn.Meter().Charge(size - a.paid)
		a.paid = size
	}
}

// end does nothing for nil.
func (a *activity) end(code callproto.Code) {
	if a == nil {
		return
	}
	if a.caller.activities[a.handle] == a {
		delete(a.caller.activities, a.handle)
	}
	a.ended = true
	a.pay()
	if a.id == "" {
		a.tell("", code)
	} else {
		a.tell(eventEnd, code)
	}
}

func (a *activity) tell(event string, code callproto.Code) {
	if event == eventStart {
		a.id = strings.ToLower(rand.Text()[:16])
	}
	line := Detail{
		Record: Record{Path: a.grant.text, Operation: a.grant.operation, Code: code, TraceParent: a.traceParent},
		Event:  event, Session: a.id, Input: a.input, Items: slices.Clone(a.items),
	}
	if a.ended {
		line.Duration, line.Output, line.Steps = wire.Now()-a.started, a.output.object(), a.steps
	}
	a.caller.tell(line)
}

// detachActivities is for a closed connection, whose calls have all ended.
func (cr *caller) detachActivities() {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	for _, a := range cr.activities {
		a.end(detached)
	}
}

// refusedInput returns the marked fields of a request that never became a call. It needs no lock.
func (cr *caller) refusedInput(g *grant, input []byte) json.RawMessage {
	if !cr.terms.detailed || g.text == "" || g.builtin != nil {
		return nil
	}
	name := g.text[1+len(g.path.Node):]
	var own *registry.AuditDetail
	if n := cr.router.table.find(g.path.Node); n != nil {
		for _, m := range n.members {
			if index, offered := m.operations.index[name]; offered {
				own = m.operations.list[index].spec.AuditDetail
			}
		}
	}
	return fields(nil).pick(marksFor(name, own).Input, input).object()
}

func (cr *caller) tell(line Detail) {
	line.Identity, line.Transport, line.Remote = cr.identity(), cr.transport, cr.remote
	cr.router.observeDetail(line)
}

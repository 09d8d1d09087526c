package telemetry

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/alknet-go/alknet/router"
)

const (
	// maxBacklog is how many calls may wait for the audit log's writer.
	maxBacklog = 1 << 16
	// auditInterval gathers lines into one write.
	auditInterval = 100 * time.Millisecond
	// closeTimeout keeps a stuck writer from holding up a head's exit.
	closeTimeout = 2 * time.Second
	// maxText bounds the fields whose text a peer chooses.
	maxText = 128
)

// Audit writes a line of JSON for each call. A writer that fails or falls behind
// does not stop calls: once it works again, a line says how many went unrecorded.
type Audit struct {
	out        io.Writer
	logger     *slog.Logger
	stop, done chan struct{}
	urgent     chan struct{} // asks for a write before the next tick

	mu       sync.Mutex
	backlog  []endedCall
	room     int // the most that backlog may hold
	lost     int
	refusals refusalBudget
	details  detailBudget

	// Owned by run.
	failing, midLine bool
}

type endedCall struct {
	router.Record
	at time.Time
	// entry, if set, takes the place of the call.
	entry  *Entry
	detail *detail
}

type auditLine struct {
	Time        time.Time `json:"time"`
	Identity    string    `json:"identity"`
	Path        string    `json:"path"`
	Outcome     string    `json:"outcome,omitempty"`
	DurationMs  *float64  `json:"duration_ms,omitempty"`
	Transport   string    `json:"transport"`
	Remote      string    `json:"remote"`
	TraceParent string    `json:"traceparent,omitempty"`
	*detail
}

// NewAudit returns an audit log, which must be closed.
func NewAudit(out io.Writer, logger *slog.Logger) *Audit {
	a := &Audit{
		out: out, logger: logger, room: maxBacklog, refusals: refusalBudget{since: time.Now()},
		stop: make(chan struct{}), done: make(chan struct{}), urgent: make(chan struct{}, 1),
	}
	go a.run()
	return a
}

// Observe notes a call that has ended.
func (a *Audit) Observe(record router.Record) {
	call := newEndedCall(record)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.addLocked(call)
}

func newEndedCall(record router.Record) endedCall {
	record.Code, record.TraceParent = clip(record.Code), clip(record.TraceParent)
	if record.Code == "OK" {
		record.Code = "ERROR_OK" // a handler's error must not pass for success
	}
	return endedCall{Record: record, at: time.Now()}
}

func (c endedCall) line() auditLine {
	c.detail.clean()
	line := auditLine{
		Time: c.at.UTC(), Identity: c.Identity, Path: c.Path, Transport: c.Transport, Remote: c.Remote, TraceParent: c.TraceParent,
		detail: c.detail,
	}
	if c.detail.hasEnded() {
		line.Outcome, line.DurationMs = cmp.Or(string(c.Code), "OK"), new(float64(c.Duration.Microseconds())/1000)
	}
	return line
}

func (a *Audit) addLocked(call endedCall) {
	if len(a.backlog) < a.room {
		a.backlog = append(a.backlog, call)
	} else {
		a.lost++
	}
}

func clip[Text ~string](text Text) Text {
	if len(text) <= maxText {
		return text
	}
	return Text(strings.Clone(string(text[:maxText])))
}

// Close writes what is waiting.
func (a *Audit) Close() {
	close(a.stop)
	select {
	case <-a.done:
	case <-time.After(closeTimeout):
		a.logger.Error("the audit log's last lines could not be written in time")
	}
}

func (a *Audit) run() {
	defer close(a.done)
	tick := time.NewTicker(auditInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			a.countRefusals(refusalWindow)
			a.flush()
		case <-a.urgent:
			a.flush()
		case <-a.stop:
			a.countRefusals(0)
			a.flush()
			return
		}
	}
}

func (a *Audit) flush() {
	a.mu.Lock()
	calls, lost := a.backlog, a.lost
	a.backlog, a.lost, a.details = nil, 0, detailBudget{}
	a.mu.Unlock()
	if len(calls)+lost == 0 {
		return
	}
	var lines bytes.Buffer
	if a.midLine {
		lines.WriteByte('\n')
	}
	start, encoder := lines.Len(), json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false) // so that grep finds a command with && or >
	for _, c := range calls {
		if c.entry != nil {
			_ = encoder.Encode(entryLine{c.at.UTC(), c.entry})
			continue
		}
		_ = encoder.Encode(c.line()) // every field can be encoded
	}
	if lost > 0 {
		_ = encoder.Encode(map[string]any{"time": time.Now().UTC(), "lost": lost})
	}
	text := escapeControls(lines.Bytes())
	n, err := a.out.Write(text)
	if n > 0 {
		a.midLine = text[n-1] != '\n'
	}
	switch {
	case err != nil:
		written := bytes.Count(text[start:max(start, n)], []byte("\n"))
		a.mu.Lock()
		a.lost += lost + max(0, len(calls)-written)
		a.mu.Unlock()
		if !a.failing {
			a.logger.Error("the audit log cannot be written, and calls go on unrecorded", "cause", err)
		}
	case lost > 0:
		a.logger.Error("the audit log lacks some calls", "lost", lost)
	}
	a.failing = err != nil
}

// escapeControls spells out the characters that JSON lets pass and a terminal acts on,
// so that no peer can change what the log's reader sees. They occur only inside strings.
func escapeControls(text []byte) []byte {
	var escaped []byte
	for {
		at := bytes.IndexFunc(text, isUnescapedControl)
		switch {
		case at < 0 && escaped == nil:
			return text
		case at < 0:
			return append(escaped, text...)
		}
		control, size := utf8.DecodeRune(text[at:])
		escaped = fmt.Appendf(append(escaped, text[:at]...), `\u%04x`, control)
		text = text[at+size:]
	}
}

func isUnescapedControl(r rune) bool {
	return r > '~' && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// hurry has the backlog written before the next tick.
func (a *Audit) hurry() {
	select {
	case a.urgent <- struct{}{}:
	default:
	}
}

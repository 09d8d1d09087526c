package schema

import (
	"io"
	"time"
	"unicode/utf8"
)

const (
	// costMatchStep is the most that one instruction of Go's engine takes for one byte.
	costMatchStep = 8
	// Matches that the budget cannot vouch for get this long for one input, in all.
	matchTime        = time.Second
	matchTimePerByte = 200 * time.Nanosecond
)

// matches reports whether p matches text, and stops the walk if it cannot tell.
// It falls back on a clock where the worst case is too dear or unknown, because
// most patterns are far quicker than their worst case.
func (w *walker) matches(p *pattern, text []byte, at int) bool {
	affordable := w.budget
	if !w.quick {
		affordable -= fullBudget / 2 // the rest of the walk needs some too
	}
	cost := costEntry + costMatchStep*p.instructions*int64(len(text)+1)
	switch {
	case p.linear != nil && cost < affordable:
		w.budget -= cost
		return p.linear.Match(text)
	case p.unenforceable != "":
		w.stop(at, p.unenforceable)
		return false
	case w.quick || w.stopped != "":
		w.stop(at, tooCostly)
		return false
	}
	if w.deadline.IsZero() {
		w.deadline = time.Now().Add(matchTime + time.Duration(len(w.input))*matchTimePerByte)
	}
	matched, finished := p.matchBefore(w.deadline, text)
	if !finished {
		w.stop(at, tooCostly)
	}
	return matched && finished
}

func (p *pattern) matchBefore(deadline time.Time, text []byte) (matched, finished bool) {
	if p.linear != nil {
		reader := &hurriedReader{text: text, deadline: deadline}
		matched = p.linear.MatchReader(reader)
		return matched, !reader.expired
	}
	// The time limit is a field, so each match needs a copy. Copies share the program.
	engine := *p.backtracking
	engine.MatchTimeout = time.Until(deadline)
	if engine.MatchTimeout <= 0 {
		return false, false
	}
	defer func() {
		if recover() != nil { // a stranger's pattern must not end the process
			finished = false
		}
	}()
	matched, err := engine.MatchString(string(text))
	return matched, err == nil
}

// A hurriedReader ends early at its deadline, which interrupts a match.
type hurriedReader struct {
	text     []byte
	deadline time.Time
	reads    int
	expired  bool
}

func (r *hurriedReader) ReadRune() (rune, int, error) {
	if r.reads%256 == 0 && time.Now().After(r.deadline) {
		r.expired = true
	}
	r.reads++
	if r.expired || len(r.text) == 0 {
		return 0, 0, io.EOF
	}
	char, size := utf8.DecodeRune(r.text)
	r.text = r.text[size:]
	return char, size, nil
}

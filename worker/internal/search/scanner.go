package search

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/charset"
)

const (
	bufferSize = 256 << 10
	// keptMatchSize is a match in the slices that it passes through, beside its text.
	keptMatchSize = 256
	maxText       = 1000 // bytes of a line that a result shows
)

var newline = []byte("\n")

// A scanner searches one file after another in a fixed buffer. One goroutine
// owns it.
type scanner struct {
	*pattern
	nextHit   []int // for each needle, where it next occurs in the buffer
	doubtEnd  int   // without needles, where the last candidate in the buffer ends
	automaton *automaton
	meter     *meter
	buffer    []byte
	context   int
	budget    tally // a file's search stops once it is past this

	// The file in hand.
	found   findings
	line    int    // the number of the line at the start of the buffer
	partial state  // where the automaton stands in a line longer than the buffer
	lead    []byte // the end of that line's previous piece, where a match may have begun
}

// findings are one file's matches.
type findings struct {
	matches []api.Match
	tally   tally
	binary  bool
}

func newScanner(p *pattern, contextLines int, budget tally, m *meter) *scanner {
	return &scanner{
		pattern: p, nextHit: make([]int, len(p.needles)), automaton: newAutomaton(p.program, m), meter: m,
		buffer: make([]byte, bufferSize), context: contextLines, budget: budget,
	}
}

// scanFile returns nothing for a binary file: one that holds a NUL.
func (s *scanner) scanFile(ctx context.Context, file io.ReadSeeker) (findings, error) {
	s.found, s.line, s.partial = findings{}, 1, unknown
	filled, err := io.ReadFull(file, s.buffer[:len(s.buffer)-1])
	marked := charset.Marked(s.buffer[:filled])
	reopen := func() io.Reader { return fromStart(file, marked) }
	var reader io.Reader = file
	if marked != nil || bytes.HasPrefix(s.buffer[:filled], byteOrderMark) {
		reader, filled, err = reopen(), 0, nil
	}
	for {
		atEnd := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if err != nil && !atEnd {
			return findings{}, err
		}
		if bytes.IndexByte(s.buffer[:filled], 0) >= 0 || ctx.Err() != nil {
			return findings{binary: true}, ctx.Err()
		}
		used := s.scanBuffer(ctx, s.buffer[:filled], atEnd)
		if atEnd || s.found.tally.exceeds(s.budget) {
			break
		}
		kept := copy(s.buffer, s.buffer[used:filled])
		filled, err = io.ReadFull(reader, s.buffer[kept:len(s.buffer)-1])
		filled += kept
	}
	if s.context > 0 && len(s.found.matches) > 0 {
		s.addContext(ctx, bufio.NewReader(reopen()))
	}
	return s.found, ctx.Err()
}

var byteOrderMark = []byte("\uFEFF")

// fromStart reads a file again, as UTF-8 with no byte-order mark.
func fromStart(file io.ReadSeeker, marked *charset.Charset) io.Reader {
	_, _ = file.Seek(0, io.SeekStart) // cannot fail on a regular file
	var reader io.Reader = file
	if marked != nil {
		reader = marked.NewDecoder().Reader(reader)
	}
	buffered := bufio.NewReader(reader)
	if start, _ := buffered.Peek(len(byteOrderMark)); bytes.Equal(start, byteOrderMark) {
		_, _ = buffered.Discard(len(byteOrderMark))
	}
	return buffered
}

// scanBuffer returns how much of data it has dealt with. data has room for one
// more byte, and fills the buffer unless it is empty or atEnd.
func (s *scanner) scanBuffer(ctx context.Context, data []byte, atEnd bool) int {
	if atEnd && !bytes.HasSuffix(data, newline) && (len(data) > 0 || s.partial != unknown) {
		data = append(data, '\n')
	}
	if len(data) == 0 {
		return 0
	}
	whole := bytes.LastIndexByte(data, '\n') + 1
	if whole == 0 {
		return s.scanPiece(ctx, data)
	}
	start := 0
	if s.partial != unknown {
		start = bytes.IndexByte(data, '\n') + 1
		s.feedPiece(ctx, data[:start], 0)
		s.line, s.partial = s.line+1, unknown
	}
	if counted := s.scanLines(ctx, data[start:whole]); !atEnd {
		s.line += bytes.Count(data[start+counted:whole], newline)
	}
	return whole
}

// scanPiece takes a buffer full of one line.
func (s *scanner) scanPiece(ctx context.Context, data []byte) int {
	if s.partial == unknown {
		s.partial, s.lead = lineStart, s.lead[:0]
	}
	// Hold back what may be half a character or half a CRLF.
	used := charset.Whole(bytes.TrimSuffix(data, []byte("\r")))
	s.feedPiece(ctx, data, len(data)-used)
	s.lead = append(s.lead[:0], data[max(0, used-maxText):used]...)
	return used
}

func (s *scanner) feedPiece(ctx context.Context, data []byte, heldBack int) {
	if s.partial == matched {
		return
	}
	var end int
	if s.partial, end = s.automaton.feed(ctx, s.partial, data[:len(data)-heldBack]); s.partial == matched {
		line := slices.Concat(s.lead[charset.Start(s.lead):], data)
		text, _ := excerpt(line, len(line)-len(data)+end)
		s.record(api.Match{Line: s.line, Text: text, Clipped: true})
	}
}

// scanLines searches whole lines. It returns how far s.line has been moved on.
func (s *scanner) scanLines(ctx context.Context, data []byte) (counted int) {
	for i := range s.nextHit {
		s.nextHit[i] = -1
	}
	s.doubtEnd = 0
	for at := 0; at < len(data) && !s.found.tally.exceeds(s.budget); {
		from, to := s.candidate(ctx, data, at)
		offset, found := s.firstMatch(ctx, data, from, to)
		if at = to; !found {
			continue
		}
		start, end := lineAround(data, from+offset)
		s.line += bytes.Count(data[counted:start], newline)
		text, clipped := excerpt(data[start:end], from+offset-start)
		s.record(api.Match{Line: s.line, Text: text, Clipped: clipped})
		at, counted = end, start
	}
	return counted
}

// firstMatch returns where the first match in a candidate ends, counted from its start.
func (s *scanner) firstMatch(ctx context.Context, data []byte, from, to int) (offset int, found bool) {
	if s.literal {
		return s.nextHit[0] + len(s.needles[0].text) - from, from < to
	}
	result, offset := s.automaton.feed(ctx, lineStart, data[from:to])
	return offset, result == matched
}

// candidate returns the next run of lines that may hold a match.
func (s *scanner) candidate(ctx context.Context, data []byte, at int) (from, to int) {
	if len(s.needles) == 0 {
		return s.doubtful(ctx, data, at)
	}
	first := len(data)
	for i := range s.needles {
		if s.nextHit[i] < at {
			s.nextHit[i] = s.needles[i].index(data, at)
		}
		first = min(first, s.nextHit[i])
	}
	if first == len(data) {
		return first, first
	}
	return lineAround(data, first)
}

// doubtful is candidate for a pattern without needles.
func (s *scanner) doubtful(ctx context.Context, data []byte, at int) (from, to int) {
	for at >= s.doubtEnd {
		size, none := s.automaton.rulesOut(ctx, data[at:])
		if !none {
			s.doubtEnd = at + size
			break
		}
		at += size
	}
	return at, s.doubtEnd
}

func lineAround(data []byte, at int) (start, end int) {
	return bytes.LastIndexByte(data[:at], '\n') + 1, at + bytes.IndexByte(data[at:], '\n') + 1
}

func (s *scanner) record(match api.Match) {
	s.found.matches = append(s.found.matches, match)
	before := s.found.tally.bytes
	s.found.tally.add(match)
	s.meter.use(keptMatchSize + s.found.tally.bytes - before)
}

// excerpt returns a line without its ending, cut down to the part around focus.
func excerpt(line []byte, focus int) (text string, clipped bool) {
	if trimmed, ended := bytes.CutSuffix(line, newline); ended {
		line = bytes.TrimSuffix(trimmed, []byte("\r"))
	}
	if clipped = len(line) > maxText; clipped {
		start := max(0, min(focus-maxText/2, len(line)-maxText))
		line = line[start : start+maxText]
		line = line[charset.Start(line):]
		line = line[:charset.Whole(line)]
	}
	return strings.ToValidUTF8(string(line), "\uFFFD"), clipped
}

// addContext reads the file again for the lines around its matches. Matches past
// the budget are dropped, but for one that shows that there are more.
func (s *scanner) addContext(ctx context.Context, reader *bufio.Reader) {
	matches := s.found.matches
	s.found = findings{}
	var window []string // the lines from number first on
	first := 1
	for _, match := range matches {
		for first+len(window) <= match.Line+s.context && ctx.Err() == nil {
			line, ok := readLine(reader)
			if !ok {
				break
			}
			if window = append(window, line); first < match.Line-s.context {
				window, first = window[1:], first+1
			}
		}
		if at := match.Line - first; at < len(window) { // unless the file has shrunk
			match.Before, match.After = window[max(0, at-s.context):at], window[at+1:]
		}
		if s.record(match); s.found.tally.exceeds(s.budget) {
			return
		}
	}
}

func readLine(reader *bufio.Reader) (text string, ok bool) {
	line, err := reader.ReadSlice('\n')
	text, _ = excerpt(line, 0)
	for errors.Is(err, bufio.ErrBufferFull) {
		_, err = reader.ReadSlice('\n')
	}
	return text, len(line) > 0
}

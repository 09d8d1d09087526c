package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// longestLine is how much of a line is held back before it is broken.
	longestLine = 64 << 10
	// maxSharedInput bounds the input that is kept for the nodes that have yet to start.
	maxSharedInput = 64 << 20
)

// labelledConsole prints one node's output in whole lines, each after the node's name.
// Control characters are spelled out, or a node could write under another's name.
type labelledConsole struct {
	app    *app
	node   string
	failed func(error) // takes the outcome of each print
	// stdout and stderr hold a line that has not ended yet.
	stdout, stderr []byte
}

func (c *labelledConsole) Show(kind api.JobItemType, data []byte) error {
	held := &c.stdout
	if kind == api.JobItemStderr {
		held = &c.stderr
	}
	*held = append(*held, data...)
	end := bytes.LastIndexByte(*held, '\n') + 1
	if len(*held)-end > longestLine {
		end = lastRuneStart(*held)
	}
	err := c.print(kind, (*held)[:end])
	*held = append((*held)[:0], (*held)[end:]...)
	return err
}

// lastRuneStart is a place near the end of text at which no character is cut in two.
func lastRuneStart(text []byte) int {
	at := len(text) - 1
	for at > len(text)-utf8.UTFMax && !utf8.RuneStart(text[at]) {
		at--
	}
	return at
}

// flush prints the last lines, if they have no line break.
func (c *labelledConsole) flush() {
	_ = c.print(api.JobItemStdout, c.stdout)
	_ = c.print(api.JobItemStderr, c.stderr)
}

func (c *labelledConsole) print(kind api.JobItemType, lines []byte) (err error) {
	out := c.app.stdout
	switch {
	case len(lines) == 0:
		return nil
	case c.app.json:
		err = out.printJSON(map[string]string{"node": c.node, string(kind): string(lines)}, false)
	default:
		if kind == api.JobItemStderr {
			out = c.app.stderr
		}
		_, err = out.Write([]byte(labelLines(c.node, string(lines))))
	}
	c.failed(err)
	return err
}

// labelLines returns text as whole lines that each begin with the node's name.
func labelLines(node, text string) string {
	label := display.Line(node) + ": "
	return label + strings.ReplaceAll(strings.TrimSuffix(display.Block(text), "\n"), "\n", "\n"+label) + "\n"
}

// Dropped leaves the news to the command's outcome, which is then a failure.
func (c *labelledConsole) Dropped(int64) (wantsScreen bool) { return false }

func (c *labelledConsole) Connected(context.Context, remote.Controls) {}

func (c *labelledConsole) Broken(error) {
	if c.app.stderr.terminal {
		c.app.note("alknet: lost %s; reconnecting...", c.node)
	}
}

// sharedInput gives each of many readers all of one stream. It reads only as far as one
// of them asks, so a stream that never ends holds up no command that does not read it.
type sharedInput struct {
	source io.Reader

	mu      sync.Mutex
	kept    []byte
	end     error         // what follows the bytes that are kept, once that is known
	pulling chan struct{} // set while source is being read, and closed after
}

var errInputTooLong = fmt.Errorf("many nodes can share at most %s of it: send it with 'alknet cp', or leave it unread with -n", display.Bytes(maxSharedInput))

func (s *sharedInput) newReader() io.Reader { return &inputReader{shared: s} }

// from returns what has come from an offset on, or else a channel to wait on for more.
func (s *sharedInput) from(offset int) (data []byte, more <-chan struct{}, end error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if offset < len(s.kept) || s.end != nil {
		return s.kept[offset:], nil, s.end
	}
	if s.pulling == nil {
		s.pulling = make(chan struct{})
		go s.pull()
	}
	return nil, s.pulling, nil
}

func (s *sharedInput) pull() {
	chunk := make([]byte, 64<<10)
	n, err := s.source.Read(chunk)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.kept)+n > maxSharedInput {
		n, err = 0, errInputTooLong
	}
	s.kept, s.end = append(s.kept, chunk[:n]...), err
	close(s.pulling)
	s.pulling = nil
}

type inputReader struct {
	shared *sharedInput
	offset int
}

func (r *inputReader) Read(into []byte) (int, error) {
	data, more, end := r.shared.from(r.offset)
	for more != nil {
		<-more
		data, more, end = r.shared.from(r.offset)
	}
	if len(data) == 0 {
		return 0, end
	}
	n := copy(into, data)
	r.offset += n
	return n, nil
}

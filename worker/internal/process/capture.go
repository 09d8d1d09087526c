package process

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/alknet-go/alknet/worker/internal/charset"
)

// Capture is a writer that keeps the start and the end of its input.
type Capture struct {
	Limit int

	head, tail []byte
	total      int64
}

func (c *Capture) Write(p []byte) (int, error) {
	c.total += int64(len(p))
	room := min(c.Limit/2-len(c.head), len(p))
	c.head, c.tail = append(c.head, p[:room]...), append(c.tail, p[room:]...)
	if len(c.tail) > 2*c.Limit { // seldom, so that each byte is copied about once
		c.tail = append(c.tail[:0], c.tail[len(c.tail)-c.Limit:]...)
	}
	return len(p), nil
}

// Result returns what was kept, and how many bytes were not. In text the cuts
// fall between characters, and a line between them says what is missing.
func (c *Capture) Result() (kept []byte, dropped int64) {
	if c.total <= int64(c.Limit) {
		return slices.Concat(c.head, c.tail), 0
	}
	tail := c.tail[len(c.tail)-(c.Limit-len(c.head)):]
	textHead, textTail := c.head[:charset.Whole(c.head)], tail[charset.Start(tail):]
	if !utf8.Valid(textHead) || !utf8.Valid(textTail) {
		return slices.Concat(c.head, tail), c.total - int64(c.Limit)
	}
	dropped = c.total - int64(len(textHead)+len(textTail))
	return slices.Concat(textHead, fmt.Appendf(nil, "\n[%d bytes dropped]\n", dropped), textTail), dropped
}

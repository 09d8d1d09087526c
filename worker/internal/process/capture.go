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
	// Meter pays for what is kept.
	Meter Meter

	head, tail []byte
	total      int64
}

// Write fails only if the meter does.
func (c *Capture) Write(p []byte) (int, error) {
	c.total += int64(len(p))
	// The end is kept twice over, and a slice has some room to spare.
	most := 2 * c.Limit
	if err := c.Meter.Reach(int(min(c.total*3/2, int64(most))), most); err != nil {
		c.total -= int64(len(p))
		return 0, err
	}
	headSize, tailSize := c.Limit/2, c.Limit-c.Limit/2
	room := min(headSize-len(c.head), len(p))
	c.head = append(c.head, p[:room]...)
	rest := p[max(room, len(p)-tailSize):]
	if len(c.tail)+len(rest) > 2*tailSize { // seldom, so that each byte is copied about once
		c.tail = append(c.tail[:0], c.tail[len(c.tail)-tailSize:]...)
	}
	c.tail = append(c.tail, rest...)
	return len(p), nil
}

// Size returns about how many bytes Result returns.
func (c *Capture) Size() int { return int(min(c.total, int64(c.Limit))) }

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

package search

import (
	"bytes"
	"context"
)

// laneSize is how many bytes each of four lanes reads before they start anew.
const laneSize = 512

// rulesOut looks at the whole lines that data begins with, and returns how many
// bytes they take. It reports true only if none of them matches.
//
// Each step of the automaton waits for the one before. So this runs it in four places
// at once, which takes hardly longer. A lane that starts inside a line is right from
// the next line on, and the lane before it finishes that line.
func (a *automaton) rulesOut(ctx context.Context, data []byte) (size int, none bool) {
	const window = 4 * laneSize
	if len(data) < window {
		return len(data), false
	}
	lineEnd := func(at int) int { return at + bytes.IndexByte(data[at-1:], '\n') }
	size = lineEnd(window)
	if size > 2*window { // every lane would have to finish this long line
		return size, false
	}
	ends, known := a.runLanes((*[window]byte)(data))
	if !known {
		return size, false
	}
	cache := a.generation
	for lane, current := range ends {
		from := (lane + 1) * laneSize
		current, _ = a.feed(ctx, current, data[from:lineEnd(from)])
		if current != lineStart || a.generation != cache {
			return size, false
		}
	}
	return size, true
}

// runLanes gives up at a match, and at a transition that is not in the table.
func (a *automaton) runLanes(data *[4 * laneSize]byte) (ends [4]state, known bool) {
	table := a.table
	first, second, third, fourth := lineStart, lineStart, lineStart, lineStart
	for i := range laneSize {
		first = table[int(first)+int(data[i])]
		second = table[int(second)+int(data[i+laneSize])]
		third = table[int(third)+int(data[i+2*laneSize])]
		fourth = table[int(fourth)+int(data[i+3*laneSize])]
		if first <= unknown || second <= unknown || third <= unknown || fourth <= unknown {
			return ends, false
		}
	}
	return [4]state{first, second, third, fourth}, true
}

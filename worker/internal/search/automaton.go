package search

import (
	"context"
	"encoding/binary"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// A state is the offset of its row in the automaton's table.
type state int32

const (
	unknown   state = 0  // this transition has not been worked out
	matched   state = -1 // the line matches
	rowSize         = 256
	lineStart state = rowSize

	// The cache is emptied when it passes these bounds.
	maxStates, maxCachedBytes = 4096, 4 << 20
	// A state takes a row of the table, which may be twice as large as it is full.
	stateSize, wideEdgeSize = 2 * 4 * rowSize, 32
)

// What came before a position, which is all that ^ and \b need to know.
const afterNothing, afterWord, afterOther = '\n', 'a', ' '

// An automaton finds the lines that match a program. It is a DFA whose states
// are built when first reached: one table lookup a byte, where package regexp
// simulates the program for each byte. Its state carries over between pieces of
// a line, so no line has to fit in memory. One goroutine owns it.
type automaton struct {
	program *syntax.Prog
	table   []state // transitions on ASCII
	wide    map[wideEdge]state
	// A state's key is an after… byte, then its threads' instruction numbers.
	keys        []string
	states      map[string]state
	cachedBytes int
	generation  int // counts the times that the cache was emptied, which ends all states
	meter       *meter
	size        int // what meter has been told of

	visited        []bool
	stack, threads []uint32
}

type wideEdge struct {
	from state
	on   rune
}

func newAutomaton(program *syntax.Prog, m *meter) *automaton {
	a := &automaton{program: program, meter: m, visited: make([]bool, len(program.Inst))}
	a.reset()
	return a
}

func (a *automaton) reset() {
	a.generation++
	a.use(-a.size)
	a.table, a.keys, a.cachedBytes = make([]state, rowSize), []string{""}, 0
	a.wide, a.states = map[wideEdge]state{}, map[string]state{}
	a.intern(string(afterNothing)) // lineStart
}

func (a *automaton) use(bytes int) {
	a.size += bytes
	a.meter.use(bytes)
}

func (a *automaton) intern(key string) state {
	if known, ok := a.states[key]; ok {
		return known
	}
	added := state(len(a.table))
	a.table = append(a.table, make([]state, rowSize)...)
	a.keys, a.states[key] = append(a.keys, key), added
	a.cachedBytes += len(key)
	a.use(stateSize + len(key))
	return added
}

// feed runs over data, which must not end inside a character or a CRLF. If a
// line matches, it returns matched and where the first match ends. It stops
// short if ctx ends.
func (a *automaton) feed(ctx context.Context, current state, data []byte) (state, int) {
	table := a.table
	for i := 0; i < len(data); i++ {
		next := table[int(current)+int(data[i])]
		if next > unknown {
			current = next
			continue
		}
		size := 1
		if next == unknown {
			next, size = a.step(ctx, current, data[i:])
			table = a.table
		}
		if next <= unknown {
			return next, i
		}
		current, i = next, i+size-1
	}
	return current, len(data)
}

// step takes a transition that the table lacks. It returns unknown if ctx has ended.
func (a *automaton) step(ctx context.Context, from state, data []byte) (to state, size int) {
	r, size := utf8.DecodeRune(data)
	if r == '\r' && len(data) > 1 && data[1] == '\n' {
		r, size = '\n', 2
	}
	inTable := r < utf8.RuneSelf && r != '\r'
	if inTable {
		to = a.table[int(from)+int(r)]
	} else {
		to = a.wide[wideEdge{from, r}]
	}
	if to != unknown || ctx.Err() != nil {
		return to, size
	}
	key := a.keys[from/rowSize]
	if len(a.keys) > maxStates || a.cachedBytes > maxCachedBytes {
		a.reset()
		from = a.intern(key)
	}
	to = a.successor(key, r)
	if inTable {
		a.table[int(from)+int(r)] = to
	} else {
		a.wide[wideEdge{from, r}] = to
		a.cachedBytes += wideEdgeSize
		a.use(wideEdgeSize)
	}
	return to, size
}

func (a *automaton) successor(key string, r rune) state {
	after := rune(afterOther)
	if r == '\n' {
		after = afterNothing
	} else if isWord(r) {
		after = afterWord
	}
	holds := syntax.EmptyOpContext(rune(key[0]), after)
	if key[0] == afterNothing {
		holds |= syntax.EmptyBeginText
	}
	if after == afterNothing {
		holds |= syntax.EmptyEndText
	}
	if a.advance([]byte(key[1:]), holds, r) {
		return matched
	}
	if after == afterNothing {
		return lineStart
	}
	slices.Sort(a.threads)
	next := []byte{byte(after)}
	for _, thread := range slices.Compact(a.threads) {
		next = binary.LittleEndian.AppendUint32(next, thread)
	}
	return a.intern(string(next))
}

// advance moves the given threads, and a new one, over r into a.threads. It
// reports whether one of them matches before r.
func (a *automaton) advance(threads []byte, holds syntax.EmptyOp, r rune) bool {
	clear(a.visited)
	a.stack, a.threads = append(a.stack[:0], uint32(a.program.Start)), a.threads[:0]
	for thread := range slices.Chunk(threads, 4) {
		a.stack = append(a.stack, binary.LittleEndian.Uint32(thread))
	}
	for len(a.stack) > 0 {
		at := a.stack[len(a.stack)-1]
		a.stack = a.stack[:len(a.stack)-1]
		if a.visited[at] {
			continue
		}
		a.visited[at] = true
		switch inst := &a.program.Inst[at]; inst.Op {
		case syntax.InstMatch:
			return true
		case syntax.InstAlt, syntax.InstAltMatch:
			a.stack = append(a.stack, inst.Out, inst.Arg)
		case syntax.InstCapture, syntax.InstNop:
			a.stack = append(a.stack, inst.Out)
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^holds == 0 {
				a.stack = append(a.stack, inst.Out)
			}
		case syntax.InstRune, syntax.InstRune1, syntax.InstRuneAny, syntax.InstRuneAnyNotNL:
			if inst.MatchRune(r) {
				a.threads = append(a.threads, inst.Out)
			}
		case syntax.InstFail:
		}
	}
	return false
}

package schema

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"slices"
	"strconv"
)

// isLiteral reports whether the number, array or object at offset at is one of allowed.
func (w *walker) isLiteral(allowed *literals, at int) bool {
	w.scratch, _ = w.appendCanonical(w.scratch[:0], at)
	return allowed.canonical[string(w.scratch)]
}

// The seed is random, so that nobody can craft items whose hashes collide.
var itemSeed = maphash.MakeSeed()

// checkUnique keeps only a hash of each item, and compares the items whose hashes are equal.
func (w *walker) checkUnique(n *node, at, count int) bool {
	type item struct {
		hash      uint64
		at, index int
	}
	w.budget -= 3 * costEntry * int64(count)
	if w.budget < 0 {
		w.stop(at, tooCostly)
		return false
	}
	items := make([]item, count)
	for index, i := 0, w.first(at); index < count; index++ {
		var end int
		w.scratch, end = w.appendCanonical(w.scratch[:0], i)
		if end == refused {
			return false
		}
		items[index] = item{hash: maphash.Bytes(itemSeed, w.scratch), at: i, index: index}
		i = w.next(end)
	}
	slices.SortFunc(items, func(a, b item) int { return cmp.Or(cmp.Compare(a.hash, b.hash), a.index-b.index) })
	for i, later := range items {
		for j := i - 1; j >= 0 && items[j].hash == later.hash; j-- {
			if w.equal(items[j].at, later.at) || w.stopped != "" {
				w.refuse(n, at, ruleUnique)
				w.fault.equal = [2]int{items[j].index, later.index}
				return false
			}
		}
	}
	return true
}

func (w *walker) equal(one, other int) bool {
	a, _ := w.appendCanonical(nil, one)
	b, _ := w.appendCanonical(nil, other)
	return bytes.Equal(a, b)
}

// appendCanonical writes the same bytes for equal values, and only for those. It
// also returns the end of the value at offset at, or refused if the walk has stopped.
func (w *walker) appendCanonical(out []byte, at int) ([]byte, int) {
	w.budget -= 2 * costStep
	if w.budget < 0 {
		return out, w.stop(at, tooCostly)
	}
	switch kindByFirstByte[w.input[at]] {
	case kindString:
		end := w.skip(at)
		return appendCounted(out, w.unquote(at, end)), end
	case kindNumber:
		end := w.skip(at)
		if !tame(w.input[at:end]) {
			return out, w.stop(at, "holds "+wildNumber)
		}
		return appendDecimal(out, w.input[at:end]), end
	case kindArray:
		out = append(out, '[')
		i := w.first(at)
		for w.input[i] != ']' {
			out, i = w.appendCanonical(out, i)
			if i == refused {
				return out, refused
			}
			i = w.next(i)
		}
		return append(out, ']'), i + 1
	case kindObject:
		return w.appendCanonicalObject(out, at)
	default:
		return append(out, w.input[at]), w.skip(at)
	}
}

func (w *walker) appendCanonicalObject(out []byte, at int) ([]byte, int) {
	type member struct {
		name  []byte
		value int
	}
	var members []member
	end := w.first(at)
	for w.input[end] != '}' {
		w.budget -= 3 * costEntry
		if w.budget < 0 {
			return out, w.stop(at, tooCostly)
		}
		name, value := w.member(end)
		members = append(members, member{name, value})
		end = w.next(w.skip(value))
	}
	slices.SortFunc(members, func(a, b member) int { return bytes.Compare(a.name, b.name) })
	out = append(out, '{')
	for _, m := range members {
		var valueEnd int
		out, valueEnd = w.appendCanonical(appendCounted(out, m.name), m.value)
		if valueEnd == refused {
			return out, refused
		}
	}
	return append(out, '}'), end + 1
}

func appendCounted(out, text []byte) []byte {
	out = strconv.AppendInt(append(out, '"'), int64(len(text)), 10)
	return append(append(out, ':'), text...)
}

// appendDecimal writes a tame number as its significant digits and a power of ten.
func appendDecimal(out, number []byte) []byte {
	mantissa, exponent, _ := splitExponent(number)
	mantissa, negative := bytes.CutPrefix(mantissa, []byte("-"))
	whole, fraction, _ := bytes.Cut(mantissa, []byte("."))
	digits := append(append(make([]byte, 0, 64), whole...), fraction...)
	significant := bytes.TrimRight(digits, "0")
	if len(significant) == 0 {
		return append(out, "0;"...)
	}
	if negative {
		out = append(out, '-')
	}
	out = append(append(out, bytes.TrimLeft(significant, "0")...), 'e')
	return append(strconv.AppendInt(out, int64(exponent+len(whole)-len(significant)), 10), ';')
}

package search

import (
	"bytes"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxNeedles = 8

// byFrequency lists the bytes that are common in code and prose, commonest first.
const byFrequency = " e\tt0ranios,lc_.dup()xf1m/\"gh=2bv:yS-TAE3w4IR6CN8{}5kPOLD*MF79"

// A needle is found by looking for its rarest byte with the processor's vector
// instructions, which skips most of a file unread by the automaton.
type needle struct {
	text  []byte
	fold  bool // compare ASCII letters in either case
	pivot int  // index of the byte to look for
	probe byte // that byte
}

// requiredNeedles returns needles of which every match holds at least one, or
// nil if it finds no such set.
func requiredNeedles(tree *syntax.Regexp) []needle {
	var needles []needle
	switch tree.Op {
	case syntax.OpLiteral:
		return literalNeedles(tree.Rune, tree.Flags&syntax.FoldCase != 0)
	case syntax.OpCapture, syntax.OpPlus:
		return requiredNeedles(tree.Sub[0])
	case syntax.OpConcat:
		for _, sub := range tree.Sub {
			if other := requiredNeedles(sub); selectivity(other) > selectivity(needles) {
				needles = other
			}
		}
	case syntax.OpAlternate:
		for _, sub := range tree.Sub {
			branch := requiredNeedles(sub)
			if needles = append(needles, branch...); branch == nil || len(needles) > maxNeedles {
				return nil
			}
		}
	default:
	}
	return needles
}

// selectivity is higher for needles that fewer lines hold.
func selectivity(needles []needle) int {
	if len(needles) == 0 {
		return 0
	}
	worst := 1 << 30
	for _, n := range needles {
		worst = min(worst, 16*min(len(n.text), 6)+rarity(n.probe))
	}
	return worst + maxNeedles - len(needles)
}

func rarity(b byte) int {
	if rank := strings.IndexByte(byFrequency, b); rank >= 0 {
		return rank
	}
	return len(byFrequency)
}

func literalNeedles(runes []rune, fold bool) []needle {
	// U+FFFD also matches bytes that are not UTF-8, and a letter's other case may
	// have other bytes (k has the Kelvin sign), so use the longest run of neither.
	runs := strings.FieldsFunc(string(runes), func(r rune) bool {
		other := unicode.SimpleFold(r)
		return r == utf8.RuneError || fold && other != r && max(r, other, unicode.SimpleFold(other)) >= utf8.RuneSelf
	})
	best := needle{fold: fold}
	for _, run := range runs {
		if len(run) > len(best.text) {
			best.text = []byte(run)
		}
	}
	if best.text == nil {
		return nil
	}
	if fold {
		best.text = bytes.ToLower(best.text)
	}
	for i, b := range best.text {
		if rarity(b) >= rarity(best.text[best.pivot]) {
			best.pivot = i
		}
	}
	best.probe = best.text[best.pivot]
	if !fold || best.probe < 'a' || best.probe > 'z' {
		return []needle{best}
	}
	upper := best
	upper.probe -= 'a' - 'A'
	return []needle{best, upper}
}

// index returns where the needle first occurs in data at or after from, or
// len(data).
func (n *needle) index(data []byte, from int) int {
	for last := len(data) - len(n.text); from <= last; from++ {
		skip := bytes.IndexByte(data[from+n.pivot:last+n.pivot+1], n.probe)
		if skip < 0 {
			break
		}
		from += skip
		candidate := data[from : from+len(n.text)]
		if candidate[0]|0x20 == n.text[0]|0x20 && (bytes.Equal(candidate, n.text) || n.fold && bytes.EqualFold(candidate, n.text)) {
			return from
		}
	}
	return len(data)
}

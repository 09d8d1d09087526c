package schema

import (
	"bytes"
	"encoding/json"
	"math/big"
	"strconv"
)

// Bounds on a number that is compared exactly. Every float64 is well inside them.
const (
	maxDigits   = 400
	maxExponent = 400
	wildNumber  = "a number with over 400 digits or an exponent beyond 400"
)

// checkNumber decides with a float64 wherever that is sure to be right.
func (w *walker) checkNumber(n *node, at int) int {
	end := w.skip(at)
	if !n.comparesNumber {
		return end
	}
	if n.literals != nil && !w.isLiteral(n.literals, at) {
		return w.refuse(n, at, ruleLiterals)
	}
	text := w.input[at:end]
	integer, isInteger := smallInteger(text)
	value, needsExact := float64(integer), n.multipleOf != nil
	if !isInteger {
		w.budget -= costEntry
		var isShort bool
		value, isShort = approximate(text)
		needsExact = needsExact || !isShort || n.integer && bytes.ContainsAny(text, ".eE")
	}
	if needsExact {
		return w.checkExactly(n, at, end)
	}
	// Rounding keeps order, so only a tie or a refusal needs exact arithmetic.
	for _, b := range n.bounds {
		inside := value*b.sign > b.nearest*b.sign
		onLimit := value == b.nearest && isInteger && b.exact
		if !inside && (!onLimit || !b.inclusive) {
			return w.checkExactly(n, at, end)
		}
	}
	return end
}

func (w *walker) checkExactly(n *node, at, end int) int {
	if !tame(w.input[at:end]) {
		return w.stop(at, "holds "+wildNumber)
	}
	value := exactly(w.input[at:end])
	w.budget -= costOfFraction(value)
	if n.integer && !value.IsInt() {
		return w.refuse(n, at, ruleInteger)
	}
	for _, b := range n.bounds {
		w.budget -= costOfFraction(b.limit)
		if !b.admits(value) {
			return w.refuse(n, at, ruleBounds)
		}
	}
	if n.multipleOf != nil {
		w.budget -= costOfFraction(n.multipleOf)
		if !value.Quo(value, n.multipleOf).IsInt() {
			return w.refuse(n, at, ruleMultipleOf)
		}
	}
	return end
}

// A bound is a minimum (sign 1) or a maximum (sign -1).
type bound struct {
	limit         *big.Rat
	nearest, sign float64
	exact         bool // nearest is the limit itself
	inclusive     bool
}

func (b bound) admits(value *big.Rat) bool {
	order := value.Cmp(b.limit)
	return float64(order) == b.sign || order == 0 && b.inclusive
}

// exactly converts a tame number.
func exactly(number []byte) *big.Rat {
	value, _ := new(big.Rat).SetString(string(number))
	return value
}

func costOfFraction(value *big.Rat) int64 {
	return 5*costEntry + costStep*int64(value.Num().BitLen()+value.Denom().BitLen())
}

// smallInteger parses plain digits that a float64 holds exactly.
func smallInteger(text []byte) (value int64, ok bool) {
	digits := text
	if text[0] == '-' {
		digits = text[1:]
	}
	if len(digits) > 15 {
		return 0, false
	}
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		value = value*10 + int64(c-'0')
	}
	if text[0] == '-' {
		value = -value
	}
	return value, true
}

// approximate rounds a short number with an exponent of at most two digits.
func approximate(text []byte) (float64, bool) {
	if len(text) > 32 {
		return 0, false
	}
	if _, exponent, err := splitExponent(text); err != nil || exponent < -99 || exponent > 99 {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(text), 64)
	return value, err == nil
}

func splitExponent(number []byte) (mantissa []byte, exponent int, err error) {
	for at, c := range number {
		if c == 'e' || c == 'E' {
			exponent, err = strconv.Atoi(string(number[at+1:]))
			return number[:at], exponent, err
		}
	}
	return number, 0, nil
}

// tame reports whether number is cheap to turn into an exact fraction.
func tame(number []byte) bool {
	if len(number) > maxDigits {
		return false
	}
	_, exponent, err := splitExponent(number)
	return err == nil && -maxExponent <= exponent && exponent <= maxExponent
}

// allTame is tame for every number in a decoded value.
func allTame(value any) bool {
	switch value := value.(type) {
	case json.Number:
		return tame([]byte(value))
	case []any:
		for _, item := range value {
			if !allTame(item) {
				return false
			}
		}
	case map[string]any:
		for _, member := range value {
			if !allTame(member) {
				return false
			}
		}
	}
	return true
}

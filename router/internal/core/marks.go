package core

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// This file takes the fields that a spec marks out of a payload, without decoding it.

// maxValue bounds the JSON that is kept of one field.
const maxValue = 4096

// marksFor prefers a spec's own marks to those of the stock operation of that name.
func marksFor(name string, own *registry.AuditDetail) *registry.AuditDetail {
	if own != nil {
		return own
	}
	stock := registry.AuditDetail(api.AuditMarks[name])
	return &stock
}

// fields are marked values by their last names. They share no memory with a frame.
type fields []field

type field struct {
	name  string
	value []byte
}

// pick adds the marked fields of a payload, in place of earlier ones of the same name.
func (f fields) pick(marks []string, payload []byte) fields {
	if len(marks) == 0 {
		return f
	}
	for name, member := range jsonscan.Members(payload) {
		for _, mark := range marks {
			first, rest, nested := strings.Cut(mark, ".")
			switch {
			case first != string(name):
			case nested:
				f = f.pick([]string{rest}, member)
			case isRecordable(member):
				f = f.with(field{first, shorten(member)})
			}
		}
	}
	return f
}

func (f fields) with(added field) fields {
	if i := f.index(added.name); i >= 0 {
		f[i] = added
		return f
	}
	return append(f, added)
}

func (f fields) index(name string) int {
	return slices.IndexFunc(f, func(candidate field) bool { return candidate.name == name })
}

func (f fields) size() (size int) {
	for _, field := range f {
		size += len(field.value)
	}
	return size
}

// object returns nil if there are no fields.
func (f fields) object() json.RawMessage {
	if len(f) == 0 {
		return nil
	}
	text := []byte{'{'}
	for _, field := range f {
		text = append(jsonscan.AppendQuoted(text, field.name), ':')
		text = append(append(text, field.value...), ',')
	}
	text[len(text)-1] = '}'
	return text
}

// isRecordable keeps objects out, also of a refused input, since nobody has marked what they hold.
func isRecordable(value []byte) bool {
	for element := range jsonscan.Elements(value) {
		if element[0] == '{' || element[0] == '[' {
			return false
		}
	}
	return value[0] != '{' && isGiven(value)
}

func isGiven(value []byte) bool {
	return value != nil && string(value) != "null" && string(value) != "false"
}

// shorten copies a value. Of a long one it keeps the start and the end, so that
// padding on one side hides nothing. A long list becomes a list of one string.
func shorten(value []byte) []byte {
	if len(value) <= maxValue {
		return bytes.Clone(value)
	}
	if jsonscan.IsString(value) {
		return shortenText(value[1 : len(value)-1])
	}
	if value[0] != '[' {
		return shortenText(value)
	}
	words := make([]byte, 0, len(value))
	for element := range jsonscan.Elements(value) {
		if jsonscan.IsString(element) {
			element = element[1 : len(element)-1]
		}
		words = append(append(words, ' '), element...)
	}
	return fmt.Appendf(nil, "[%s]", shortenText(bytes.TrimPrefix(words, []byte(" "))))
}

// shortenText takes the inside of a JSON string, and returns a whole one.
func shortenText(text []byte) []byte {
	const kept, longestToken = maxValue/2 - 32, 512
	if len(text) <= maxValue {
		return fmt.Appendf(nil, `"%s"`, text)
	}
	start := nextCharacter(text, 0, kept)
	end := nextCharacter(text, start, len(text)-kept)
	// Half a token could not be recognized and hidden later, so a cut takes the whole word.
	for limit := end + longestToken; end < limit && isWordByte(text[end]); {
		end++
	}
	wordStart := start
	for wordStart > start-longestToken && isWordByte(text[wordStart-1]) {
		wordStart--
	}
	start = nextCharacter(text, 0, wordStart)
	return fmt.Appendf(nil, `"%s…[%d bytes cut]…%s"`, text[:start], end-start, text[end:])
}

func isWordByte(b byte) bool {
	return b == '_' || b == '-' || '0' <= b && b <= '9' || 'a' <= b|0x20 && b|0x20 <= 'z'
}

// nextCharacter returns the first position from target on that splits no character
// and no escape. from is such a position.
func nextCharacter(text []byte, from, target int) int {
	const escape, surrogatePair = len(`\u0000`), len(`\ud83d\ude00`)
	for from < target || (from < target+utf8.UTFMax && !utf8.RuneStart(text[from])) {
		switch {
		case text[from] != '\\':
			from++
		case text[from+1] != 'u':
			from += 2
		case text[from+2]|0x20 == 'd' && strings.IndexByte("89abAB", text[from+3]) >= 0 && string(text[from+escape:from+escape+2]) == `\u`:
			from += surrogatePair
		default:
			from += escape
		}
	}
	return from
}

package jsonscan

import (
	"bytes"
	"iter"

	"github.com/go-json-experiment/json/jsontext"
)

// Except for SkipSpace, the functions in this file take text that is known to be JSON.

// SkipSpace returns the position of the first byte from i on that is not white space.
func SkipSpace(data []byte, i int) int {
	for i < len(data) && data[i] <= ' ' && (data[i] == ' ' || data[i] == '\n' || data[i] == '\t' || data[i] == '\r') {
		i++
	}
	return i
}

// SkipString returns the position after the string that starts at i.
func SkipString(data []byte, i int) int {
	for {
		i += 1 + bytes.IndexByte(data[i+1:], '"')
		before := i - 1
		for data[before] == '\\' {
			before--
		}
		if (i-before)%2 == 1 {
			return i + 1
		}
	}
}

// SkipValue returns the position after the value that starts at i.
func SkipValue(data []byte, i int) int {
	switch data[i] {
	case '"':
		return SkipString(data, i)
	case '{', '[':
		for depth := 0; ; i++ {
			switch data[i] {
			case '"':
				i = SkipString(data, i) - 1
			case '{', '[':
				depth++
			case '}', ']':
				if depth--; depth == 0 {
					return i + 1
				}
			}
		}
	}
	for i < len(data) && data[i] > ' ' && data[i] != ',' && data[i] != '}' && data[i] != ']' {
		i++
	}
	return i
}

// Members yields the decoded name and the raw value of each member of an
// object, and nothing for any other value.
func Members(data []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		i := SkipSpace(data, 0)
		if i == len(data) || data[i] != '{' {
			return
		}
		for i = SkipSpace(data, i+1); data[i] == '"'; i = SkipSpace(data, i+1) {
			nameEnd := SkipString(data, i)
			start := SkipSpace(data, SkipSpace(data, nameEnd)+1)
			end := SkipValue(data, start)
			if !yield(Unquote(data[i:nameEnd]), data[start:end]) {
				return
			}
			if i = SkipSpace(data, end); data[i] == '}' {
				return
			}
		}
	}
}

// Member returns the raw value of an object's member, or nil.
func Member(data []byte, name string) []byte {
	for found, value := range Members(data) {
		if string(found) == name {
			return value
		}
	}
	return nil
}

// IsString reports whether a raw value is a string.
func IsString(value []byte) bool { return len(value) > 0 && value[0] == '"' }

// Unquote decodes a raw string, sharing its bytes unless it holds an escape.
// Any other value gives nil.
func Unquote(value []byte) []byte {
	if !IsString(value) {
		return nil
	}
	if bytes.IndexByte(value, '\\') < 0 {
		return value[1 : len(value)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, value) // broken Unicode becomes U+FFFD
	return text
}

// AppendQuoted appends text as a JSON string. Broken UTF-8 becomes U+FFFD.
func AppendQuoted[Text ~string | ~[]byte](dst []byte, text Text) []byte {
	dst, _ = jsontext.AppendQuote(dst, text)
	return dst
}

// Elements yields the raw values of an array, and nothing for any other value.
func Elements(data []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		i := SkipSpace(data, 0)
		if i == len(data) || data[i] != '[' {
			return
		}
		for i = SkipSpace(data, i+1); data[i] != ']'; i = SkipSpace(data, i+1) {
			end := SkipValue(data, i)
			if !yield(data[i:end]) {
				return
			}
			if i = SkipSpace(data, end); data[i] == ']' {
				return
			}
		}
	}
}

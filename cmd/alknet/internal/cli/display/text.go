// Package display prints what other machines sent so that it stays text: no
// name, description or error can move the cursor, recolour the terminal or
// forge a line.
package display

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line returns text with every control character spelled out, as in \x1b or \n.
func Line(text string) string { return escape(text, "") }

// Block is like [Line], but keeps line breaks and tabs.
func Block(text string) string { return escape(strings.ReplaceAll(text, "\r\n", "\n"), "\n\t") }

func escape(text, keep string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		invalid := r == utf8.RuneError && size == 1
		if invalid || isControl(r) && !strings.ContainsRune(keep, r) {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// isControl includes the characters that reorder or break a line unseen.
func isControl(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// JSON returns value on one line, or indented, with a final newline. Numbers
// and key order stay as written. The control characters that JSON allows inside
// a string become \u escapes, which leaves the value unchanged.
func JSON(value []byte, indent bool) ([]byte, error) {
	if len(value) == 0 {
		value = []byte("null")
	}
	var formatted bytes.Buffer
	var err error
	if indent {
		err = json.Indent(&formatted, bytes.TrimSpace(value), "", "  ")
	} else {
		err = json.Compact(&formatted, value)
	}
	if err != nil {
		return nil, fmt.Errorf("the output is not JSON: %w", err)
	}
	out := make([]byte, 0, formatted.Len()+1)
	for _, r := range formatted.String() {
		if r > '~' && isControl(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '\n'), nil
}

// Bytes returns a size in binary units, as in "1.5 MiB".
func Bytes(count int64) string {
	if count < 1024 {
		return fmt.Sprintf("%d B", count)
	}
	size, units := float64(count)/1024, "KMGTPE"
	for size >= 1023.95 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

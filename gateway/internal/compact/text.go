package compact

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"
)

const (
	// maxText bounds a result's text, and maxBody the part of it that is not notes.
	maxText = 30_000
	maxBody = 26_000
)

// readable returns data as text. A byte that is not UTF-8 is taken as Latin-1, which
// keeps the words around it legible.
func readable(data []byte) string {
	if utf8.Valid(data) {
		return string(data)
	}
	var text strings.Builder
	for len(data) > 0 {
		character, size := utf8.DecodeRune(data)
		if character == utf8.RuneError && size == 1 {
			character = rune(data[0])
		}
		text.WriteRune(character)
		data = data[size:]
	}
	return text.String()
}

// widthOf returns the most bytes that a character takes in a result.
func widthOf(character rune, size int) int {
	const escaped = len(`\u0000`)
	switch {
	case character == utf8.RuneError && size == 1:
		return 2
	case character < ' ' && character != '\n' && character != '\t' && character != '\r':
		return escaped
	}
	return size
}

// fitStart returns how many bytes at the start of data fit in room. If it must
// cut, it does so after a line where that loses little.
func fitStart(data []byte, room int) int {
	end := 0
	for end < len(data) {
		character, size := utf8.DecodeRune(data[end:])
		room -= widthOf(character, size)
		if room < 0 {
			if line := bytes.LastIndexByte(data[:end], '\n'); line > end/2 {
				return line + 1
			}
			break
		}
		end += size
	}
	return end
}

// fitEnd returns where the end of data that fits in room begins.
func fitEnd(data []byte, room int) int {
	start := len(data)
	for start > 0 {
		character, size := utf8.DecodeLastRune(data[:start])
		room -= widthOf(character, size)
		if room < 0 {
			if line := bytes.IndexByte(data[start:], '\n'); line >= 0 && line < (len(data)-start)/2 {
				return start + line + 1
			}
			break
		}
		start -= size
	}
	return start
}

var (
	terminalCodes = regexp.MustCompile(`\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(\x07|\x1b\\)|[()][0-9A-B]|[=>78M])`)
	returns       = regexp.MustCompile(`\r+\n?`)
)

// plainOutput returns a command's output without its colours and cursor movements.
func plainOutput(data []byte) string {
	return returns.ReplaceAllString(terminalCodes.ReplaceAllString(readable(data), ""), "\n")
}

// withNote adds a note in brackets, on a line of its own.
func withNote(text, note string) string {
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	return text + "[" + note + "]"
}

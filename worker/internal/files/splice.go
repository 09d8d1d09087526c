package files

import (
	"bytes"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

var lf, crlf = []byte("\n"), []byte("\r\n")

// splice replaces oldText in data. Matching is done on a copy with LF endings,
// and all else is copied from the original. An oldText that holds a CR means
// its line endings, so then both texts are taken literally.
func splice(data []byte, in api.EditInput) (edited []byte, count int, err error) {
	oldText, newText, plain := []byte(in.OldText), []byte(in.NewText), data
	if !strings.Contains(in.OldText, "\r") && bytes.Contains(data, crlf) {
		plain, newText = bytes.ReplaceAll(data, crlf, lf), bytes.ReplaceAll(newText, crlf, lf)
	}
	if count, err = countMatches(plain, oldText, in.All); err != nil {
		return nil, 0, err
	}
	size := int64(len(data)) + int64(count)*int64(len(newText)-len(oldText))
	if len(plain) != len(data) { // new lines may get a CR each
		size += int64(count) * int64(max(bytes.Count(newText, lf)-bytes.Count(oldText, lf), 0))
	}
	if size > maxEdit {
		return nil, 0, callproto.Errorf(api.CodeFileTooLarge, "the edit would take the file over %d MiB", maxEdit>>20)
	}
	if len(plain) == len(data) {
		return bytes.ReplaceAll(data, oldText, newText), count, nil
	}
	return spliceCRLF(make([]byte, 0, size), data, plain, oldText, newText), count, nil
}

// spliceCRLF appends the edited data to edited.
func spliceCRLF(edited, data, plain, oldText, newText []byte) []byte {
	// Lines quoted only as context keep their own endings.
	prefix, suffix := commonEnds(oldText, newText)
	changed := newText[prefix : len(newText)-suffix]
	changedCRLF := bytes.ReplaceAll(changed, lf, crlf)

	at, plainAt := 0, 0 // the same place in data and in plain
	advance := func(to int) {
		for ; plainAt < to; at, plainAt = at+1, plainAt+1 {
			if data[at] != plain[plainAt] { // the CR of a CRLF
				at++
			}
		}
	}
	copied, lineEnd, endsInCRLF := 0, -1, false
	for from := 0; ; {
		match := bytes.Index(plain[from:], oldText)
		if match < 0 {
			return append(edited, data[copied:]...)
		}
		advance(from + match + prefix)
		edited = append(edited, data[copied:at]...)
		if lineEnd < at {
			lineEnd, endsInCRLF = lineEnding(data, at)
		}
		if endsInCRLF {
			edited = append(edited, changedCRLF...)
		} else {
			edited = append(edited, changed...)
		}
		from += match + len(oldText)
		advance(from - suffix)
		copied = at
	}
}

// lineEnding finds the end of the line around at. An unended last line counts
// as ending like the one before it.
func lineEnding(data []byte, at int) (end int, isCRLF bool) {
	if i := bytes.IndexByte(data[at:], '\n'); i >= 0 {
		return at + i, bytes.HasSuffix(data[:at+i+1], crlf)
	}
	return len(data), bytes.HasSuffix(data[:bytes.LastIndexByte(data, '\n')+1], crlf)
}

func commonEnds(a, b []byte) (prefix, suffix int) {
	shortest := min(len(a), len(b))
	for prefix < shortest && a[prefix] == b[prefix] {
		prefix++
	}
	for prefix+suffix < shortest && a[len(a)-1-suffix] == b[len(b)-1-suffix] {
		suffix++
	}
	return prefix, suffix
}

func countMatches(text, oldText []byte, all bool) (int, error) {
	first := bytes.Index(text, oldText)
	if first < 0 {
		return 0, noMatch(text, oldText)
	}
	if all {
		return bytes.Count(text, oldText), nil
	}
	// An occurrence that overlaps the first is another one too.
	if second := bytes.Index(text[first+1:], oldText); second >= 0 {
		return 0, callproto.Errorf(api.CodeAmbiguousMatch,
			"oldText occurs %d times, first on lines %d and %d: quote more of the text around it, or set all",
			max(2, bytes.Count(text, oldText)), 1+bytes.Count(text[:first], lf), 1+bytes.Count(text[:first+1+second], lf)).WithField("/oldText")
	}
	return 1, nil
}

func noMatch(text, oldText []byte) error {
	squeeze := func(data []byte) []byte {
		return bytes.Map(func(r rune) rune {
			if strings.ContainsRune(" \t\r\n", r) {
				return -1
			}
			return r
		}, data)
	}
	hint := "read the file again and quote it exactly"
	if bytes.IndexByte(text, 0) >= 0 {
		hint = "if the file is UTF-16 with no byte-order mark, set charset to utf-16le or utf-16be"
	} else if squeezed := squeeze(oldText); len(squeezed) > 0 && bytes.Contains(squeeze(text), squeezed) {
		hint = "a passage differs only in whitespace, so check tabs, spaces and line breaks"
	}
	return callproto.Errorf(api.CodeNoMatch, "oldText is not in the file: %s", hint).WithField("/oldText")
}

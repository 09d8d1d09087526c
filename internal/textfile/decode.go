// Package textfile reads the files that people write, however their editor
// saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Error is a fault at a place in a file.
type Error struct {
	Name string // empty when the file's name is not known
	Line int    // 0 when the fault has no one line
	Err  error
}

func (e *Error) Error() string {
	switch {
	case e.Name == "":
		return fmt.Sprintf("line %d: %v", e.Line, e.Err)
	case e.Line == 0:
		return fmt.Sprintf("%s: %v", e.Name, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.Name, e.Line, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Decode returns data as UTF-8 with no byte-order mark and with LF line ends.
// It reads UTF-8, UTF-16 and UTF-32. A legacy code page cannot be told from
// another, so that is an error, which names the line.
func Decode(data []byte) ([]byte, error) {
	text, fault := decode(data)
	if fault != nil {
		return nil, fault
	}
	return text, nil
}

func decode(data []byte) ([]byte, *Error) {
	if wide := wideEncoding(data); wide != nil {
		decoded, err := wide.NewDecoder().Bytes(data)
		if bad := bytes.IndexRune(decoded, utf8.RuneError); err != nil || bad >= 0 {
			return nil, &Error{Line: lineAt(decoded, max(bad, 0)), Err: errors.New("the UTF-16 or UTF-32 text is damaged: save the file as UTF-8")}
		}
		data = decoded
	}
	data = bytes.TrimLeft(data, "\uFEFF")
	data = bytes.ReplaceAll(data, []byte("\r\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	for offset := 0; offset < len(data); {
		r, size := utf8.DecodeRune(data[offset:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return nil, &Error{Line: lineAt(data, offset), Err: fmt.Errorf("the byte 0x%02X is not UTF-8 text: save the file as UTF-8", data[offset])}
		}
		offset += size
	}
	return data, nil
}

// wideEncoding goes by the byte-order mark, or by the zero beside a first ASCII
// character, which UTF-8 text never has.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xFF\xFE\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xFF\xFE"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xFE\xFF"), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

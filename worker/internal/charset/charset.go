// Package charset finds out how a text file is encoded, and where UTF-8 may be
// cut.
package charset

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// MarkSize is how much of a file's start [Marked] and [Find] need.
const MarkSize = 4

// Charset is an encoding other than UTF-8. It treats a byte-order mark as a
// character, so that converting there and back keeps it.
type Charset struct {
	encoding.Encoding
	Name api.Charset
}

var marks = []struct {
	mark    string
	charset Charset
}{
	{"\xff\xfe\x00\x00", Charset{utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), "utf-32le"}},
	{"\x00\x00\xfe\xff", Charset{utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "utf-32be"}},
	{"\xff\xfe", Charset{unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "utf-16le"}},
	{"\xfe\xff", Charset{unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "utf-16be"}},
}

// Marked returns the charset that a file's byte-order mark declares, or nil.
func Marked(start []byte) *Charset {
	for i := range marks {
		if bytes.HasPrefix(start, []byte(marks[i].mark)) {
			return &marks[i].charset
		}
	}
	return nil
}

// Unmarked returns the kind of UTF-16 that data seems to be, or "". It is a
// guess, good for refusing an edit but not for making one.
func Unmarked(data []byte) api.Charset {
	sample := data[:min(len(data), 512)]
	var zeros [2]int
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	for odd, name := range []api.Charset{"utf-16be", "utf-16le"} {
		if len(data)%2 == 0 && zeros[odd] > len(sample)/4 && zeros[1-odd] <= zeros[odd]/16 {
			return name
		}
	}
	return ""
}

// Find returns the charset called name, or the marked one if name is empty. It
// returns nil for UTF-8.
func Find(name api.Charset, start []byte) (*Charset, error) {
	label := strings.ToLower(string(name))
	switch strings.NewReplacer("-", "", "_", "").Replace(label) {
	case "":
		return Marked(start), nil
	case "utf8":
		return nil, nil
	case "utf16", "utf32":
		if marked := Marked(start); marked != nil {
			return marked, nil
		}
		return nil, callproto.Errorf(api.CodeEncoding, "the file has no byte-order mark: set charset to %sle or %[1]sbe", label)
	case "latin1":
		label = "latin1"
	}
	for i := range marks {
		if string(marks[i].charset.Name) == label {
			return &marks[i].charset, nil
		}
	}
	found, err := ianaindex.IANA.Encoding(label)
	if err != nil || found == nil {
		found, err = htmlindex.Get(label)
	}
	if err != nil {
		return nil, callproto.Errorf(callproto.CodeInvalidInput,
			"unknown charset %.40q: use an IANA name such as utf-16le, latin1, windows-1252 or shift_jis", name).WithField("/charset")
	}
	return &Charset{found, name}, nil
}

// Whole returns the length of data without the unfinished UTF-8 character at
// its end, if there is one.
func Whole(data []byte) int {
	for i := len(data) - 1; i >= max(0, len(data)-utf8.UTFMax+1); i-- {
		if utf8.RuneStart(data[i]) {
			if !utf8.FullRune(data[i:]) {
				return i
			}
			break
		}
	}
	return len(data)
}

// Start returns how many bytes at the start of data are the rest of a UTF-8
// character that was cut.
func Start(data []byte) int {
	i := 0
	for i < min(len(data), utf8.UTFMax-1) && !utf8.RuneStart(data[i]) {
		i++
	}
	return i
}

//go:build unix

package worker_test

import (
	"encoding/base64"
	"math"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

var usersFiles = tree{
	"crlf.txt":               "one\r\ntwo\r\n",
	"mixed.txt":              "one\r\ntwo\nthree\r",
	"bom.txt":                "\uFEFFone\n",
	"utf16le.txt":            utf16LE("\uFEFFcafé 😀\r\n"),
	"utf16be.txt":            utf16BE("\uFEFFcafé\n"),
	"latin1.txt":             "caf\xe9\n",
	"no newline":             "last",
	"binary.bin":             "\x00\x01\xff\xfe\x80",
	"controls":               "\x00\x1b[0m\u2028<&>\uFFFD",
	"empty":                  "",
	"résumé/ 日本語 (1).md ":    "accents",
	"re\u0301sume\u0301.txt": "decomposed",
	`-back\slash*?`:          "odd",
}

func TestUsersFilesAreWrittenAndReadBackExactly(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	for name, content := range usersFiles {
		sent, encoding := api.Encode([]byte(content))
		written := call[api.Written](d, api.OpWriteFile, object{"path": name, "content": sent, "encoding": encoding})
		equal(t, written, api.Written{Size: int64(len(content)), SHA256: hashOf(content)})
		equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": name}),
			api.ReadFileOutput{Content: sent, Encoding: encoding, Size: written.Size, SHA256: written.SHA256})
	}
	d.holds(usersFiles)
}

func TestReadingAPart(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "one\r\ntwö\nthree", "wide": utf16LE("\uFEFFone\r\ntwö\r\n"), "old": "caf\xe9"})
	encoded := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	for _, c := range []struct {
		input   object
		content string
		more    bool
		next    int64
	}{
		{object{"path": "a", "offset": 1, "length": 2}, "ne", true, 3},
		{object{"path": "a", "offset": 10}, "three", false, 0},
		{object{"path": "a", "offset": 10, "length": 5}, "three", false, 0},
		{object{"path": "a", "offset": math.MaxInt64}, "", false, 0},
		{object{"path": "a", "offset": 7, "length": 1}, encoded("\xc3"), true, 8},
		{object{"path": "a", "length": 3, "encoding": "base64"}, encoded("one"), true, 3},
		{object{"path": "a", "lineCount": 1}, "one\r\n", true, 5},
		{object{"path": "a", "startLine": 2, "lineCount": 1}, "twö\n", true, 10},
		{object{"path": "a", "startLine": 3, "lineCount": math.MaxInt64}, "three", false, 0},
		{object{"path": "a", "startLine": 9}, "", false, 0},
		{object{"path": "wide", "startLine": 2}, "twö\r\n", false, 0},
		{object{"path": "old", "charset": "Latin-1"}, "café", false, 0},
	} {
		got := call[api.ReadFileOutput](d, api.OpReadFile, c.input)
		if got.Content != c.content || got.Truncated != c.more || got.NextOffset != c.next {
			t.Errorf("%v: got %+v", c.input, got)
		}
	}
	d.refuses(api.OpReadFile, object{"path": "a", "offset": 1, "startLine": 1}, callproto.CodeInvalidInput, "offset")
	d.refuses(api.OpReadFile, object{"path": "a", "offset": -1}, callproto.CodeInvalidInput, "offset")
	d.refuses(api.OpReadFile, object{"path": "a", "charset": "klingon"}, callproto.CodeInvalidInput, "klingon")
	d.refuses(api.OpReadFile, object{"path": "missing"}, api.CodeFileNotFound, "missing")
	d.refuses(api.OpReadFile, object{"path": "a/b"}, api.CodeNotADirectory)
	d.refuses(api.OpReadFile, object{"path": "a\x00"}, callproto.CodeInvalidInput, "NUL")
}

func TestAHugeFileIsReadInCappedParts(t *testing.T) {
	t.Parallel()
	const limit, size = 8 << 20, 1 << 40
	d := newDesk(t, tree{"huge": strings.Repeat("x", limit-1) + "é!"})
	check(t, os.Truncate(d.path("huge"), size))

	first := call[api.ReadFileOutput](d, api.OpReadFile, object{"path": "huge"})
	equal(t, len(first.Content), limit-1) // the cap falls inside the é
	first.Content = ""
	equal(t, first, api.ReadFileOutput{Encoding: api.UTF8, Size: size, Truncated: true, NextOffset: limit - 1})
	equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": "huge", "offset": first.NextOffset, "length": 3}).Content, "é!")
	d.refuses(api.OpEdit, object{"path": "huge", "oldText": "!", "newText": "?"}, api.CodeFileTooLarge)

	aborted, abort := d.abortable()
	abort()
	aborted.refuses(api.OpReadFile, object{"path": "huge", "startLine": 2}, callproto.CodeAborted)
	aborted.refuses(api.OpStat, object{"path": "huge", "hash": true}, callproto.CodeAborted)
}

func TestSpecialFilesNeverBlock(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"folder/a": "x"})
	check(t, syscall.Mkfifo(d.path("pipe"), 0o644))
	check(t, syscall.Mkfifo(d.path(".gitignore"), 0o644))
	for _, name := range []string{"pipe", "folder"} {
		d.refuses(api.OpReadFile, object{"path": name}, api.CodeNotAFile)
		d.refuses(api.OpDownload, object{"path": name}, api.CodeNotAFile)
		d.refuses(api.OpWriteFile, object{"path": name, "content": ""}, api.CodeNotAFile)
		d.refuses(api.OpEdit, object{"path": name, "oldText": "x", "newText": ""}, api.CodeNotAFile)
	}
	d.refuses(api.OpSearch, object{"path": "pipe", "query": "x"}, api.CodeNotAFile)
	d.refuses(api.OpList, object{"path": "pipe"}, api.CodeNotADirectory)
	d.refuses(api.OpWriteFile, object{"path": "pipe/a", "content": ""}, api.CodeNotADirectory)
	equal(t, call[api.Entry](d, api.OpStat, object{"path": "pipe", "hash": true}).Type, api.TypeOther)
	equal(t, d.search(object{"query": "x"}), []string{"folder/a:1:x"})
}

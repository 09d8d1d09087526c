//go:build unix

package worker_test

import (
	"cmp"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestAnEditLeavesEveryOtherByteAlone(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	for _, c := range []struct {
		name, before, old, new, after string
		charset                       api.Charset
		count                         int
	}{
		{name: "no final newline", before: "a \t\nb", old: "b", new: "c", after: "a \t\nc"},
		{name: "no patterns", before: "a.*", old: ".*", new: `$0 $& \1`, after: `a$0 $& \1`},
		{name: "all", before: "a\r\na\na", old: "a", new: "aa", after: "aa\r\naa\naa", count: 3},
		{name: "LF matches CRLF", before: "a\r\nb\r\nc\r\n", old: "a\nb", new: "x\ny\nz", after: "x\r\ny\r\nz\r\nc\r\n"},
		{name: "a line removed", before: "a\r\nb\r\nc\r\n", old: "b\n", new: "", after: "a\r\nc\r\n"},
		{name: "lines joined", before: "a\r\nb\r\n", old: "\nb", new: "b", after: "ab\r\n"},
		{name: "a line added at the end", before: "a\r\nb", old: "b", new: "b\nc", after: "a\r\nb\r\nc"},
		{name: "mixed endings", before: "a\r\nb\nc\r\n", old: "a\nb\nc\n", new: "a\nB\nc\n", after: "a\r\nB\nc\r\n"},
		{name: "CR meant", before: "a\r\nb\r\n", old: "\r\n", new: "\n", after: "a\nb\n", count: 2},
		{name: "stray CR", before: "a\r\r\nb\rc\r\n", old: "c", new: "d", after: "a\r\r\nb\rd\r\n"},
		{name: "BOM", before: "\uFEFFa\n", old: "a", new: "é", after: "\uFEFFé\n"},
		{name: "UTF-16LE", before: utf16LE("\uFEFFé\r\n😀\r\n"), old: "é\n", new: "ü\nö\n", after: utf16LE("\uFEFFü\r\nö\r\n😀\r\n")},
		{name: "UTF-16BE", before: utf16BE("\uFEFFab"), old: "b", new: "😀", after: utf16BE("\uFEFFa😀")},
		{name: "UTF-16 unmarked", before: utf16LE("ab"), old: "b", new: "c", after: utf16LE("ac"), charset: "utf-16le"},
		{name: "Latin-1 around ASCII", before: "caf\xe9 = 1", old: "1", new: "2", after: "caf\xe9 = 2"},
		{name: "Latin-1", before: "\x81caf\xe9", old: "café", new: "thé", after: "\x81th\xe9", charset: "latin1"},
		{name: "binary", before: "\x00\xffv1\x80", old: "v1", new: "v2", after: "\x00\xffv2\x80"},
	} {
		d.put("a", c.before)
		out, err := try[api.EditOutput](d, api.OpEdit, api.EditInput{Path: "a", OldText: c.old, NewText: c.new, Charset: c.charset, All: c.count > 1})
		if got := readTree(t, d.Dir())["a"]; err != nil || got != c.after || out.Replacements != cmp.Or(c.count, 1) || out.SHA256 != hashOf(got) {
			t.Errorf("%s: got %q, want %q; %+v, %v", c.name, got, c.after, out, err)
		}
	}
}

func TestADoubtfulEditChangesNothing(t *testing.T) {
	t.Parallel()
	files := tree{
		"twice": "x\r\ny\r\nx\n", "overlap": "aaa", "tabs": "\tif a {", "latin1": "caf\xe9",
		"cut": utf16LE("\uFEFFab") + "\x00", "unmarked": utf16LE("ab"), "unmarked-letter": utf16LE("a = 1\r\n"),
	}
	d := newDesk(t, files)
	edit := func(path, old, new string) api.EditInput {
		return api.EditInput{Path: path, OldText: old, NewText: new}
	}
	d.refuses(api.OpEdit, edit("twice", "x\n", ""), api.CodeAmbiguousMatch, "2 times", "lines 1 and 3")
	d.refuses(api.OpEdit, edit("overlap", "aa", "b"), api.CodeAmbiguousMatch)
	d.refuses(api.OpEdit, edit("overlap", "", "b"), callproto.CodeInvalidInput)
	d.refuses(api.OpEdit, edit("tabs", "    if a {", ""), api.CodeNoMatch, "whitespace")
	d.refuses(api.OpEdit, edit("latin1", "caf", "thé"), api.CodeEncoding, "charset")
	d.refuses(api.OpEdit, edit("cut", "a", "b"), api.CodeEncoding)
	d.refuses(api.OpEdit, edit("unmarked", "ab", "c"), api.CodeEncoding, "utf-16le")
	d.refuses(api.OpEdit, edit("unmarked-letter", "1", "22"), api.CodeEncoding, "utf-16le")
	d.refuses(api.OpEdit, object{"path": "latin1", "oldText": "é", "newText": "€", "charset": "latin1"}, api.CodeEncoding, "cannot hold")
	d.holds(files)
}

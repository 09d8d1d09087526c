package textfile_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/alknet-go/alknet/internal/textfile"
)

func TestDecode(t *testing.T) {
	const want = "name = \"Zoë 🙂\"\nnext = 1\n"
	for name, form := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with a mark": unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, _ := form.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if got, err := textfile.Decode(data); string(got) != want {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
	for data, want := range map[string]string{"ab\nZo\xEB": "line 2: the byte 0xEB", "\xFF\xFEa\x00\n\x00b": "line 2: the UTF-16", "ab\n\x00\x00": "line 2: the byte 0x00"} {
		if _, err := textfile.Decode([]byte(data)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", data, err, want)
		}
	}
}

func TestDecodeTOMLNamesLineAndCause(t *testing.T) {
	type rules struct {
		Deny []string `toml:"deny"`
	}
	type file struct {
		rules
		Count int              `toml:"count"`
		Ops   []rules          `toml:"op"`
		Nodes map[string]rules `toml:"nodes"`
	}
	for text, want := range map[string]string{
		"count = 1\ndenny = []":                  `f.toml:2: unknown key "denny": the keys here are count, deny, nodes, op`,
		"deny = ['a']\nDeny = []":                `f.toml:2: unknown key "Deny"`,
		"deny = ['a']\ndeny = []":                "f.toml:2: ",
		"[[op]]\n\nDENY = []":                    `f.toml:3: unknown key "DENY"`,
		"op = [\n{deny = []},\n{dney = []}]":     `f.toml:3: unknown key "dney"`,
		"[nodes.Any]\ndeny = []\n[nodes.b]\nx=1": `f.toml:4: unknown key "x"`,
		"nodes.a.Deny = []":                      `f.toml:1: unknown key "Deny"`,
		"\ndeny = 'a'":                           "f.toml:2: deny must be a list of texts",
		"deny = [\n'a',\n3]":                     "deny must be a list of texts",
		"count = '3'":                            "f.toml:1: count must be a whole number",
		"\n\ndeny = [“a”]":                       "typographic quotes",
		"deny\u00A0= []":                         "non-breaking",
		`deny = ["C:\dir"]`:                      "single quotes",
		"count = 1\n# Zo\xEB":                    "f.toml:2: the byte 0xEB",
	} {
		if err := textfile.DecodeTOML("f.toml", []byte(text), new(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestCreateKeepsWhatIsThere(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := errors.Join(textfile.Create(path, []byte("1")), textfile.Replace(path, []byte("2"))); err != nil {
		t.Fatal(err)
	}
	if err := textfile.Create(path, []byte("3")); !errors.Is(err, os.ErrExist) {
		t.Errorf("got %v", err)
	}
	data, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(dir); string(data) != "2" || len(entries) != 1 {
		t.Errorf("content %q, folder %v", data, entries)
	}
}

package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

type file struct {
	Common
	Operations []Operation `toml:"operations"`
}

const sample = "timeout = '2s'\n[[operations]]\npath = '/a/b'\ndescription = 'café'\n"

func encodings() map[string]string {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(sample)
		return text
	}
	return map[string]string{
		"UTF-8": sample, "marked UTF-8": "\uFEFF" + sample,
		"CRLF": strings.ReplaceAll(sample, "\n", "\r\n"), "CR": strings.ReplaceAll(sample, "\n", "\r"),
		"marked UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16LE": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"marked UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.IgnoreBOM),
	}
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	want := file{Common{Timeout: Duration{2 * time.Second}}, []Operation{{Path: "/a/b", Description: "café"}}}
	for name, text := range encodings() {
		var got file
		if err := decode([]byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gave %+v, %v", name, got, err)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "bridge.toml")
	for text, words := range map[string]string{
		sample + "scope = ['a']":                    `line 5: unknown key "operations.scope"`,
		sample + "scopes = ['a']\nScopes = []":      "lower case",
		sample + "scopes = 'a'":                     "line 5: this key takes no string",
		sample + "query =\u00a0true":                "line 5: U+00A0",
		sample + "input_schema = “{}”":              "line 5: U+201C",
		sample + "timeout = 5":                      `like "500ms"`,
		sample + "path = '/c/d'":                    "already",
		strings.Replace(sample, "é", "\xe9", 1):     "line 4 is neither UTF-8 nor UTF-16",
		sample + "#" + strings.Repeat(" ", maxFile): "1 MiB",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := Load(path, new(file)); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%.100q gave %v, want %q", text, err, words)
		}
	}
}

func FuzzFile(f *testing.F) {
	for _, text := range encodings() {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var read file
		if decode(data, &read) == nil && read.CallTimeout() <= 0 {
			t.Fatalf("the timeout is %s", read.CallTimeout())
		}
	})
}

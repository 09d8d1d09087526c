// Package config reads a bridge's TOML file, and holds the keys that all bridges share.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFile = 1 << 20

// Load decodes the file at path into the struct that into points to.
func Load(path string, into any) error {
	data, err := readFile(path)
	if failed, ok := errors.AsType[*os.PathError](err); ok {
		return failed.Err // the caller names the file
	}
	if err != nil {
		return err
	}
	return decode(data, into)
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if len(data) > maxFile {
		return nil, fmt.Errorf("a config file can have %d MiB: is this the right file?", maxFile>>20)
	}
	return data, err
}

func decode(data []byte, into any) error {
	text, err := toUTF8(data)
	if err != nil {
		return err
	}
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		return locate(text, err)
	}
	if err := checkCase(document); err != nil {
		return err
	}
	return locate(text, toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(into))
}

func toUTF8(data []byte) ([]byte, error) {
	var unmarked transform.Transformer = transform.Nop
	// With no mark, UTF-16 shows by the zero beside the first character, which is ASCII in TOML.
	switch bytes.IndexByte(data, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked), data)
	if err != nil {
		return nil, err
	}
	text = []byte(strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(bytes.TrimLeft(text, "\uFEFF"))))
	if bad := bytes.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r == 0 }); bad >= 0 {
		return nil, fmt.Errorf("line %d is neither UTF-8 nor UTF-16: save the file as UTF-8", 1+bytes.Count(text[:bad], []byte("\n")))
	}
	return text, nil
}

// checkCase exists because the library would take "Scopes" for "scopes", and let the later one win.
func checkCase(node any) error {
	children, _ := node.([]any)
	table, _ := node.(map[string]any)
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if key != strings.ToLower(key) {
			return fmt.Errorf("unknown key %q: keys are in lower case", key)
		}
		children = append(children, table[key])
	}
	for _, child := range children {
		if err := checkCase(child); err != nil {
			return err
		}
	}
	return nil
}

var wrongType = regexp.MustCompile(`^cannot decode TOML ([\w ]+?) into `)

// locate rewords the library's errors, which name Go's types and single bytes.
func locate(text []byte, err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("line %d: unknown key %q: docs/bridges.md lists this system's keys", line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := located.Position()
		problem := strings.TrimPrefix(located.Error(), "toml: ")
		if found := wrongType.FindStringSubmatch(problem); found != nil {
			problem = fmt.Sprintf("this key takes no %s: numbers, true and false go without quotes, text in quotes, and lists in [ ]", found[1])
		} else if odd := runeAt(text, line, column); odd >= utf8.RuneSelf && odd != utf8.RuneError {
			problem = fmt.Sprintf("%#U cannot stand here: type a plain space or quote", odd)
		}
		return fmt.Errorf("line %d: %s", line, problem)
	}
	return err
}

// runeAt counts lines and bytes from 1.
func runeAt(text []byte, line, column int) rune {
	for ; line > 1; line-- {
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	found, _ := utf8.DecodeRune(text[min(max(column-1, 0), len(text)):])
	return found
}

package jsonscan_test

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

func scan(data []byte, maxDepth int) (valid bool, flaw string) {
	var s jsonscan.Scanner
	s.Reset(data, maxDepth)
	return s.Document(), s.Flaw
}

// agree holds the scanner to jsontext: JSON is what it accepts when lenient, and
// a flaw is what it refuses only when strict.
func agree(t *testing.T, data []byte) (strict bool) {
	valid, flaw := scan(data, 10000)
	lenient := jsontext.Value(data).IsValid(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	strict = jsontext.Value(data).IsValid()
	if (valid && flaw == "") != strict || (valid != lenient && !strings.Contains(flaw, "nested")) {
		t.Fatalf("%q: valid %v with flaw %q; jsontext says %v when lenient and %v when strict", data, valid, flaw, lenient, strict)
	}
	return strict
}

func FuzzScanner(f *testing.F) {
	for _, seed := range []string{
		``, ` `, `null`, `tru`, `-`, `-0`, `01`, `1.`, `1e`, `1E+5`, `-1.5e-3`, `[]`, `[1,]`, `[,]`, `{,}`, `{"a":1,}`, `{"a"}`, `1 2`, "\ufeff1",
		` { "a" : [ 1 , { } , "x\"" , "\\" ] , "b" : null } `, `{"a":1,"\u0061":2}`, `{"a":{"a":1},"b":{"a":1}}`,
		`{"a":0,"b":0,"c":0,"d":0,"e":0,"f":0,"g":0,"h":0,"i":0,"j":0,"k":0,"l":0,"m":0,"c":0}`,
		`"\ud83d\ude00"`, `"\ud83d"`, `"\ude00\ud83d"`, `"\ud83d\u"`, `"\u12"`, `"\x"`, "\"\xff\"", "\"\xed\xa0\x80\"", "\"\ufffd\"", "\"\t\"",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		agree(t, []byte(`"`+strings.Repeat("x", 80)+string(data)+strings.Repeat("x", 64)+`"`))
		if !agree(t, data) {
			return
		}
		trimmed := bytes.TrimSpace(data)
		if end := jsonscan.SkipValue(trimmed, 0); end != len(trimmed) {
			t.Fatalf("%q: the value ends at %d", trimmed, end)
		}
		var members map[string]json.RawMessage
		var elements []json.RawMessage
		var text string
		_, _, _ = json.Unmarshal(data, &members), json.Unmarshal(data, &elements), json.Unmarshal(data, &text)
		for name, value := range jsonscan.Members(data) {
			if !bytes.Equal(members[string(name)], value) {
				t.Fatalf("%q: member %q is %q", data, name, value)
			}
			delete(members, string(name))
		}
		for value := range jsonscan.Elements(data) {
			if !bytes.Equal(elements[0], value) {
				t.Fatalf("%q: got the element %q, want %q", data, value, elements[0])
			}
			elements = elements[1:]
		}
		if len(members)+len(elements) > 0 || string(jsonscan.Unquote(trimmed)) != text {
			t.Fatalf("%q: missed %q and %q, or misread %q", data, members, elements, text)
		}
	})
}

// Strings are read many bytes at a time, so each byte is tried in each place, also after a backslash.
func TestEveryByteInEveryPlaceOfALongString(t *testing.T) {
	const size = 210
	for b := range 256 {
		for place := 1; place < size-1; place++ {
			data := []byte(`"` + strings.Repeat("n", size-2) + `"`)
			data[place] = byte(b)
			agree(t, data)
			data[place-1] = '\\'
			agree(t, data)
		}
	}
}

func TestRunsOfEscapesInEveryPlace(t *testing.T) {
	for _, piece := range []string{`\\`, `\"`, `\\\"`, `\\"`, `\n\t`, `\u00e9`, `\u00g9`, `\q`, `\`, `\\\\\\\`, "é", "\\\n", `\ud83d\ude00`, `\ud83d`} {
		for place := range 200 {
			agree(t, []byte(`"`+strings.Repeat("x", place)+piece+strings.Repeat(`y\n`, 60)+`"`))
		}
	}
}

func TestRandomLongStrings(t *testing.T) {
	common := []string{`\\`, `\\\\`, `\"`, `\n`, `\t`, `\r`, "n", "t", " ", "eight by", "sixteen letters."}
	rare := []string{`\`, `"`, `\/`, `\b`, `\u00e9`, `\ud83d`, `\x`, "é", "\xc3", "\n", "\x7f"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		data := []byte(`"`)
		for range random.IntN(100) {
			pieces := common
			if random.IntN(60) == 0 {
				pieces = rare
			}
			data = append(data, pieces[random.IntN(len(pieces))]...)
		}
		agree(t, append(data, '"'))
	}
}

func TestALongKeyIsComparedDecoded(t *testing.T) {
	key := strings.Repeat("k", 100)
	agree(t, []byte(`{"`+key+`\n`+key+`":1,"`+key+`\u000a`+key+`":2}`))
}

func TestNestingPastTheLimitIsAFlawAndCostsNoStack(t *testing.T) {
	for depth, flawed := range map[int]bool{3: false, 4: true, 1 << 20: true} {
		valid, flaw := scan([]byte(strings.Repeat("[", depth)+strings.Repeat("]", depth)), 3)
		if !valid || (flaw != "") != flawed {
			t.Errorf("depth %d: valid %v, flaw %q", depth, valid, flaw)
		}
	}
}

// BenchmarkScan is why this package exists.
func BenchmarkScan(b *testing.B) {
	source, _ := json.Marshal(strings.Repeat("\tif err := run(\"name\"); err != nil {\n\t\treturn fmt.Errorf(\"cannot run: %w\", err)\n\t}\n", 1<<13))
	for name, data := range map[string][]byte{
		"envelope": []byte(`{"type":"call.requested","id":"ABCD1x","payload":{"operationId":"/dev1/t/echo","mode":"call","input":{"data":"` + strings.Repeat("x", 117) + `"}}}`),
		"item":     []byte(`{"serial":1000000000000,"length":4096,"encoding":"utf8","follow":true,"path":"` + strings.Repeat("x", 48) + `"}`),
		"base64":   []byte(`"` + strings.Repeat("QUJD", 1<<18) + `"`),
		"source":   source,
	} {
		b.Run(name+"/jsonscan", func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			var s jsonscan.Scanner
			for b.Loop() {
				if s.Reset(data, 256); !s.Document() {
					b.Fatal("invalid")
				}
			}
		})
		b.Run(name+"/jsontext", func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if !jsontext.Value(data).IsValid() {
					b.Fatal("invalid")
				}
			}
		})
	}
}

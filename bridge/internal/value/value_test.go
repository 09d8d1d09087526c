package value

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

// The encodings are worked out from RFC 8949 and the MessagePack specification.
var samples = []struct{ json, cbor, msgpack string }{
	{`null`, "f6", "c0"},
	{`[true,false]`, "82f5f4", "92c3c2"},
	{`200`, "18c8", "ccc8"},
	{`-33`, "3820", "d0df"},
	{`9007199254740993`, "1b0020000000000001", "cf0020000000000001"},
	{`18446744073709551615`, "1bffffffffffffffff", "cfffffffffffffffff"},
	{`-9223372036854775808`, "3b7fffffffffffffff", "d38000000000000000"},
	{`1.0`, "fb3ff0000000000000", "cb3ff0000000000000"},
	{`-0.0`, "fb8000000000000000", "cb8000000000000000"},
	{`{"$float":"-Infinity"}`, "f9fc00", "cbfff0000000000000"},
	{`"é"`, "62c3a9", "a2c3a9"},
	{`{"$bytes":"AP8="}`, "4200ff", "c40200ff"},
	{`{"$bytes":""}`, "40", "c400"},
	{`{"b":[],"a":{}}`, "a26162806161a0", "82a16290a16180"},
	{`{"$map":[[1,2]]}`, "a10102", "810102"},
	{`{"$map":[["a",1],["a",2]]}`, "a2616101616102", "82a16101a16102"},
	{`{"$map":[["$bytes",1]]}`, "a16624627974657301", "81a624627974657301"},
}

type format struct {
	read  func([]byte) (any, error)
	write func([]byte, any) ([]byte, error)
}

var (
	asCBOR        = format{FromCBOR, AppendCBOR}
	asMessagePack = format{FromMessagePack, AppendMessagePack}
	asJSON        = format{func(data []byte) (any, error) { return FromJSON(data) }, func(_ []byte, tree any) ([]byte, error) { return ToJSON(tree) }}
)

func convert(data []byte, from, to format) ([]byte, error) {
	tree, err := from.read(data)
	if err != nil {
		return nil, err
	}
	return to.write(nil, tree)
}

func unhex(text string) string {
	data, _ := hex.DecodeString(text)
	return string(data)
}

func TestEveryConversionIsExact(t *testing.T) {
	formats := []format{asJSON, asCBOR, asMessagePack}
	for _, sample := range samples {
		forms := []string{sample.json, unhex(sample.cbor), unhex(sample.msgpack)}
		for i, from := range formats {
			for j, to := range formats {
				if got, err := convert([]byte(forms[i]), from, to); err != nil || string(got) != forms[j] {
					t.Errorf("%s: %x became %x, %v; want %x", sample.json, forms[i], got, err, forms[j])
				}
			}
		}
	}
}

func TestTextThatIsNotUTF8BecomesBytes(t *testing.T) {
	for data, from := range map[string]format{"\x61\xff": asCBOR, "\xa1\xff": asMessagePack} {
		if got, err := convert([]byte(data), from, asJSON); err != nil || string(got) != `{"$bytes":"/w=="}` {
			t.Errorf("%x became %s, %v", data, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, bad := range []struct {
		from        format
		data, words string
	}{
		{asJSON, `{"a":1,"a":2}`, "duplicate"},
		{asJSON, `1 2`, "more data follows"},
		{asJSON, `1e999`, "too large"},
		{asJSON, `18446744073709551616`, "does not fit 64 bits"},
		{asJSON, strings.Repeat("1", maxDigits+1), "digits"},
		{asJSON, `{"$bytes":"*"}`, "base64"},
		{asJSON, `{"$float":"1"}`, "NaN"},
		{asJSON, `{"$map":[[1]]}`, "pairs"},
		{asJSON, strings.Repeat("[", MaxDepth+1), "deep"},
		{asCBOR, strings.Repeat("\x81", MaxDepth+1) + "\x00", "deep"},
		{asCBOR, "\xc1\x00", "tag"},
		{asCBOR, "\x9f\xff", "definite length"},
		{asCBOR, "\xbb\xff\xff\xff\xff\xff\xff\xff\xff", "cut short"},
		{asCBOR, "\x9a\x00\x40\x00\x01" + strings.Repeat("\x00", maxValues+1), "parts"},
		{asMessagePack, strings.Repeat("\x91", MaxDepth+1) + "\x00", "deep"},
		{asMessagePack, "\xd4\x01\x00", "no JSON form"},
		{asMessagePack, "\xdd\xff\xff\xff\xff", "cut short"},
		{asMessagePack, "\xdd\x00\x40\x00\x01" + strings.Repeat("\x00", maxValues+1), "parts"},
		{asMessagePack, "\x00\x00", "more data follows"},
	} {
		for _, to := range []format{asCBOR, asMessagePack} {
			if _, err := convert([]byte(bad.data), bad.from, to); err == nil || !strings.Contains(err.Error(), bad.words) {
				t.Errorf("%.30q gave %v, want %q", bad.data, err, bad.words)
			}
		}
	}
}

// survivesJSON checks that what a format reads looks the same after a caller has sent it back.
func survivesJSON(of format) func(*testing.T, []byte) {
	return func(t *testing.T, data []byte) {
		tree, err := of.read(data)
		if err != nil {
			return
		}
		shown, err := ToJSON(tree)
		if err != nil {
			t.Fatalf("no JSON form: %v", err)
		}
		sent, err := convert(shown, asJSON, of)
		if errors.Is(err, errTooDeep) {
			return // markers add levels
		}
		if again, _ := convert(sent, of, asJSON); err != nil || !bytes.Equal(again, shown) {
			t.Fatalf("%s came back as %s, %v", shown, again, err)
		}
	}
}

func FuzzJSON(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample.json))
	}
	f.Fuzz(survivesJSON(asJSON))
}

func FuzzCBOR(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(unhex(sample.cbor)))
	}
	f.Fuzz(survivesJSON(asCBOR))
}

func FuzzMessagePack(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(unhex(sample.msgpack)))
	}
	f.Fuzz(survivesJSON(asMessagePack))
}

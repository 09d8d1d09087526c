package wire_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/wire"
)

func decodesAsEncodingJSON[T any](t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		var want T
		wantErr := json.Unmarshal([]byte(text), &want)
		got, err := wire.UnmarshalOutput[T]([]byte(text))
		if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("%s as %T: got %+v, %v; want %+v, %v", text, want, got, err, want, wantErr)
		}
	}
}

type quotedFields struct {
	N  int    `json:"n,string"`
	OK bool   `json:"ok,string"`
	S  string `json:"s,string"`
}

func TestOutputsDecodeAsWithEncodingJSON(t *testing.T) {
	type result struct {
		Stdout   string
		ExitCode int
		Files    []struct{ Name string }
	}
	type octet byte
	decodesAsEncodingJSON[result](t, `{"stdout":"a","exitCode":3,"files":[{"NAME":"b"}],"more":1}`, `{"exit_code":3}`,
		`{"stdout":"a","Stdout":"b"}`, `{"stdout":"a","stdout":null}`, `{"stdout":1}`, `{"exitcode":1.5}`, `null`, `[]`, "{\"stdout\":\"\xff\"}")
	decodesAsEncodingJSON[quotedFields](t, `{"n":"1","ok":"true","s":"\"a\""}`, `{"n":"x"}`)
	decodesAsEncodingJSON[[2]int](t, `[1]`, `[1,2,3]`)
	decodesAsEncodingJSON[[]byte](t, `"YQ=="`, `"YW\nJj"`, `[1,2]`, `"!"`)
	decodesAsEncodingJSON[[]octet](t, `"YQ=="`, `[1,2]`)
	decodesAsEncodingJSON[time.Duration](t, `1000`)
	decodesAsEncodingJSON[time.Time](t, `"2026-01-02T3:04:05Z"`, `"yesterday"`)
	decodesAsEncodingJSON[map[int]any](t, `{"1":{"a":[1,null]}}`)
	decodesAsEncodingJSON[struct{ Raw json.RawMessage }](t, `{"raw":{ "a" : 1.0 }}`)
	decodesAsEncodingJSON[struct{ _ int }](t, `{"a":1}`)
}

func TestAnOutputsWholeFloatsAreIntegersAndItsErrorsNameTheField(t *testing.T) {
	type sized struct{ Size int }
	if got, err := wire.UnmarshalOutput[sized]([]byte(`{"size":2.0}`)); got.Size != 2 || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := wire.UnmarshalOutput[sized]([]byte(`{"size":"2"}`)); err == nil || !strings.Contains(err.Error(), "field /size") {
		t.Errorf("got %v", err)
	}
}

func survivesAsOutput[T any](t *testing.T, sent T) {
	t.Helper()
	raw, err := wire.Marshal(sent, 8)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := wire.UnmarshalOutput[T](raw); err != nil || !reflect.DeepEqual(got, sent) {
		t.Errorf("%+v was sent as %s, and came back as %+v, %v", sent, raw, got, err)
	}
}

func TestWhatAHandlerReturnsDecodesIntoItsOwnType(t *testing.T) {
	type octet byte
	survivesAsOutput(t, struct {
		N int64 `json:"n,string"`
	}{1 << 60})
	survivesAsOutput(t, []octet{1, 2})
	survivesAsOutput(t, [2]byte{1, 2})
	survivesAsOutput(t, struct{ ID, Id string }{"a", "b"})
}

func TestInputsMatchNamesExactly(t *testing.T) {
	got, err := wire.Unmarshal[struct {
		Path string `json:"path"`
	}]([]byte(`{"path":"checked","PATH":"../unchecked"}`))
	if got.Path != "checked" || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

package agoric

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/value"
)

func TestBadLines(t *testing.T) {
	for line, words := range map[string]string{
		"resolve:object:rp+3:ro-2":   "no semicolon",
		"resolve:forward:rp+3:rp-4;": "neither a deliver nor a resolve",
		"resolve:data:ro+3;1":        "not a promise",
		"resolve:object:rp+3:rp-4;":  "exactly one object",
		"resolve:data:rp+03;1":       "not a reference",
		"deliver:ro+1:m:ro-1;[]":     "not a promise",
		"resolve:data:rp+3" + strings.Repeat(":ro-1", maxSlots+1) + ";1": "more than 1024 references",
	} {
		if _, err := parseMessage(line); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%.60s gave %v, want %q", line, err, words)
		}
	}
}

func TestBackReferencesAreBounded(t *testing.T) {
	if _, err := decodeBody(`[{"@qclass":"ibid","index":0}]`, nil); err == nil {
		t.Error("a cycle was accepted")
	}
	body := `[["` + strings.Repeat("x", 1<<20) + `"]`
	for i := 1; i < 40; i++ { // each list holds the one before it twice
		body += fmt.Sprintf(`,[{"@qclass":"ibid","index":%d},{"@qclass":"ibid","index":%[1]d}]`, i)
	}
	if _, err := value.ToJSON(bridgetest.Must(decodeBody(body+"]", nil))); err == nil || !strings.Contains(err.Error(), "48 MiB") {
		t.Errorf("got %v, want the size limit", err)
	}
}

func TestPromiseTableForgetsTheOldest(t *testing.T) {
	table := promises{bySlot: map[slot]*promise{}}
	numbered := func(n int) slot { return slot{promise: true, number: uint64(n)} }
	oldest := table.expect(numbered(0))
	for n := 1; n <= maxPromises; n++ {
		table.expect(numbered(n))
	}
	bridgetest.Receive(t, oldest.done)
	if len(table.bySlot) != maxPromises {
		t.Errorf("the table has %d promises", len(table.bySlot))
	}
	body := strings.Repeat("x", maxResolvedSize/4)
	for n := 1; n <= 5; n++ {
		table.resolve(message{target: numbered(n), body: body})
	}
	if table.find(numbered(1)) != nil || table.find(numbered(2)) == nil {
		t.Error("five values fit where four should")
	}
}

func FuzzMessage(f *testing.F) {
	for _, line := range bridgetest.CapturedLines(capture) {
		f.Add(line[2:])
	}
	f.Fuzz(func(t *testing.T, line string) {
		received, err := parseMessage(line)
		// Each crossing turns every sign, so the second restores them.
		echoed := received
		for i := 0; i < 2 && err == nil; i++ {
			written := echoed.appendLine(nil)
			if echoed, err = parseMessage(string(written[:len(written)-1])); err != nil {
				t.Fatalf("cannot read %q: %v", written, err)
			}
			if i == 0 && echoed.target.ours == received.target.ours {
				t.Fatalf("%q kept its sign", line)
			}
		}
		if !reflect.DeepEqual(echoed, received) {
			t.Fatalf("%+v came back as %+v", received, echoed)
		}
	})
}

// FuzzBody checks that what a vat sends can be sent back, and names no other reference than it did.
func FuzzBody(f *testing.F) {
	for _, line := range bridgetest.CapturedLines(capture) {
		_, body, _ := strings.Cut(line, ";")
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		handles := []string{"a", "b"}
		tree, err := decodeBody(body, handles)
		if err != nil {
			return
		}
		shown, err := value.ToJSON(tree, markers...)
		if err != nil {
			return // too large
		}
		input, err := value.FromJSON(shown, markers...)
		if err != nil {
			return // too deep, with the markers
		}
		var named []string
		arguments := encoder{lookup: func(handle string) (slot, error) {
			if !slices.Contains(handles, handle) {
				t.Fatalf("%s forged the reference %q", body, handle)
			}
			if !slices.Contains(named, handle) {
				named = append(named, handle)
			}
			return slot{number: uint64(handle[0])}, nil
		}}
		encoded, err := arguments.encode(input)
		if err != nil {
			return // such as __proto__
		}
		back, err := decodeBody(string(bridgetest.Must(value.ToPlainJSON(encoded))), named)
		if err != nil {
			t.Fatalf("cannot read back %s: %v", shown, err)
		}
		// An unsafe integer alone changes its form, to a bigint.
		again := bridgetest.Must(value.ToJSON(back, markers...))
		if !bytes.Equal(again, shown) && !bytes.Contains(again, []byte(markBigint)) {
			t.Fatalf("%s came back as %s", shown, again)
		}
	})
}

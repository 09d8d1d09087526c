package wire

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

func parsed(t *testing.T, body string) *Frame {
	t.Helper()
	frame, err := (&Parser{MaxDepth: 10}).Parse([]byte(body))
	if err != nil {
		t.Fatal(err)
	}
	return frame
}

func TestAParentRequestIDIsPassedOnIfItCouldBeAnID(t *testing.T) {
	for sent, want := range map[string]string{`"p"`: `"p"`, `7`: "", `"` + strings.Repeat("p", MaxID+1) + `"`: ""} {
		frame := parsed(t, `{"type":"call.requested","payload":{"requestId":"r","operationId":"a.b","parentRequestId":`+sent+`}}`)
		var request Request
		if err := frame.Request(Operations, &request); err != nil {
			t.Fatal(err)
		}
		for _, to := range []Dialect{Alknet, Plain, Operations} {
			payload := jsonscan.Member(to.Request(nil, &request).Joined(), "payload")
			if got := string(jsonscan.Member(payload, "parentRequestId")); got != want {
				t.Errorf("%.20s in dialect %d: got %q, want %q", sent, to, got, want)
			}
		}
	}
}

func TestInputThatARegistryRefusesIsInvalidInput(t *testing.T) {
	for message, want := range map[string]string{"Validation failed for a.b": "INVALID_INPUT", "boom": "INTERNAL"} {
		frame := parsed(t, `{"type":"call.error","payload":{"code":"EXECUTION_ERROR","message":"`+message+`"}}`)
		if got := frame.Fault(Operations).Code; got != want {
			t.Errorf("%q: got %s, want %s", message, got, want)
		}
	}
}

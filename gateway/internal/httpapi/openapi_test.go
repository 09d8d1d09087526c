package httpapi_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"testing"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
)

func TestOpenAPIDescribesWhatTheCallerMayCall(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	f.Serve("other", gatewaytest.NewDemo(t).Registry)
	f.wantError(f.send(f.request(http.MethodPost, "/call/go/demo/sum", nil)), 400, "INVALID_INPUT", "streamed input")
	var document struct {
		Paths      map[string]any
		Components struct {
			Schemas map[string]struct{ Required []string }
		}
	}
	got := f.send(f.request(http.MethodGet, "/openapi.json?only=/*/demo/add&only=/*/demo/secret&only=/go/demo/count&only=/go/demo/sum", nil))
	if err := json.Unmarshal([]byte(got.body), &document); err != nil {
		t.Fatal(err, got)
	}
	if paths := slices.Sorted(maps.Keys(document.Paths)); !slices.Equal(paths, []string{"/call/go/demo/add", "/call/go/demo/count"}) {
		t.Errorf("paths: %q", paths)
	}
	if required := document.Components.Schemas["go.demo.add.input"].Required; !slices.Equal(required, []string{"a", "b"}) {
		t.Errorf("add requires %q", required)
	}
	f.wantError(f.send(f.request(http.MethodGet, "/openapi.json?only=/go/[", nil)), 400, "INVALID_INPUT", "/go/[")
}

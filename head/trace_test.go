package head_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

func TestATraceParentReachesAHandlerOnlyIfTheStandardAllowsIt(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/t/trace"},
		func(ctx context.Context, _ struct{}) (string, error) { return callproto.TraceParent(ctx), nil }))
	h.Serve("dev1", operations)
	c := h.Dial(h.Admin)
	overHTTP := func(headers ...string) string {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+h.Addr()+"/call/dev1/t/trace", nil))
		request.Header, request.Close = http.Header{"Authorization": {"Bearer " + testkit.Token(h.Admin)}, "Traceparent": headers}, true
		response, err := http.DefaultClient.Do(request)
		testkit.Must(t, err)
		defer response.Body.Close()
		return strings.Trim(string(must(io.ReadAll(response.Body))), "\"\n")
	}

	const trace, parent = "-0af7651916cd43dd8448eb211c80319c", "-b7ad6b7169203331"
	const fields = trace + parent + "-01"
	for sent, passes := range map[string]bool{
		"00" + fields: true,
		"01" + fields: true,
		"cc" + fields + "-more-" + strings.Repeat("x", 190): true,
		"cc" + fields + "-more-" + strings.Repeat("x", 200): false,
		"cc" + fields + "x":   false,
		"cc" + fields + `-"`:  false,
		"cc" + fields + `-\n`: false,
		"00" + fields + "-x":  false,
		"ff" + fields:         false,
		"0g" + fields:         false,
		"00-" + strings.Repeat("0", 32) + parent + "-01":     false,
		"00" + trace + "-" + strings.Repeat("0", 16) + "-01": false,
	} {
		want := ""
		if passes {
			want = sent
		}
		got, err := client.Call[string](callproto.WithTraceParent(t.Context(), sent), c, "/dev1/t/trace", nil)
		if viaHTTP := overHTTP(sent); got != want || viaHTTP != want || err != nil {
			t.Errorf("%s arrived as %q (%v), and over HTTP as %q", sent, got, err, viaHTTP)
		}
	}
	if got := overHTTP("00"+fields, "01"+fields); got != "" {
		t.Errorf("two headers arrived as %q", got)
	}
}

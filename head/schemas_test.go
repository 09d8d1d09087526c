package head_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
)

func TestAHeadRegistersAndEnforcesOrdinarySchemas(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	operations, samples := gatewaytest.LibrarySchemas(t)
	h.Serve("schemas", operations)
	admin := h.Dial(h.Admin)
	for _, sample := range samples {
		for i, input := range append(sample.Accept, sample.Refuse...) {
			_, err := client.Call[any](t.Context(), admin, "/schemas"+sample.Path, input)
			if refused := callproto.CodeOf(err) == callproto.CodeInvalidInput; refused != (i >= len(sample.Accept)) || !refused && err != nil {
				t.Errorf("%s with %s: %v", sample.Name, input, err)
			}
		}
	}
}

func TestAHeadOutlivesHostileSchemas(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	worker, admin := h.Dial(h.InviteRole("odd", "worker")), h.Dial(h.Admin)
	secret := filepath.Join(t.TempDir(), "secret.json")
	if err := os.WriteFile(secret, []byte(`{"type":"hunter2"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	const self = `{"items":{"$ref":"#"}}`
	// With no input, it is the registration that must be refused.
	for _, c := range []struct{ schema, input, words string }{
		{fmt.Sprintf(`{"$ref":%q}`, "file://"+filepath.ToSlash(secret)), "", "outside the schema"},
		{`{"$ref":"#"}`, "", "refers to itself"},
		{`{"minimum":1e9999999}`, "", "exponent"},
		{`{"title":"` + strings.Repeat("x", 256<<10) + `"}`, "", "limit"},
		{`{"allOf":[` + self + `,` + self + `]}`, strings.Repeat("[", 200) + strings.Repeat("]", 200), "/odd/a/b"},
		{`{"multipleOf":3}`, "1e9999999", "exponent"},
	} {
		registration := `{"node":"odd","operations":[{"name":"/a/b","input_schema":` + c.schema + `}]}`
		_, err := client.Call[any](t.Context(), worker, "/head/services/register", json.RawMessage(registration))
		if c.input != "" && err == nil {
			_, err = client.Call[any](t.Context(), admin, "/odd/a/b", json.RawMessage(c.input))
		}
		said := fmt.Sprint(err)
		if callproto.CodeOf(err) != callproto.CodeInvalidInput || !strings.Contains(said, c.words) || !strings.Contains(said, "/a/b") || strings.Contains(said, "hunter2") {
			t.Errorf("%.80s: %v", c.schema, err)
		}
		if _, err := client.Call[any](t.Context(), admin, "/go/demo/echo", 1); err != nil {
			t.Fatalf("after %.80s: %v", c.schema, err)
		}
	}
}

package interop_test

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

// offerAwkwardSchemas registers the node "other", with output schemas that would
// spoil a document or a list of tools that took them as they came.
func offerAwkwardSchemas(t *testing.T, h *headtest.Head) {
	var specs []registry.OperationSpec
	for name, output := range map[string]string{
		"broken":    `{"type":"strng"}`,
		"dangling":  `{"$ref":"#/$defs/gone"}`,
		"examples":  `{"type":"object","examples":[{"$id":"a","$ref":"b"}],"properties":{"a":{"default":{"$id":"a"}},"b":{"default":{"$id":"a","n":1}}}}`,
		"never":     `false`,
		"recursive": `{"$id":"same","type":"object","properties":{"next":{"$ref":"#"}}}`,
		"sameID":    `{"$id":"same","type":"object","properties":{"a":true,"$ref":{"type":"string"}}}`,
		"pattern":   `{"type":"object","properties":{"a":{"pattern":"(?i)\\pL"}}}`,
		"nullable":  `{"type":"object","properties":{"a":{"nullable":true},"b":{"id":"b"}}}`,
		"format":    `{"type":"object","properties":{"a":{"format":"mine"},"b":{"formatMinimum":1}}}`,
		"async":     `{"$async":true,"type":"object","properties":{"a":{"$async":true,"type":"string"}}}`,
	} {
		specs = append(specs, registry.OperationSpec{Name: "/awkward/" + name, Description: `"</script>` + "\n", OutputSchema: json.RawMessage(output)})
	}
	registration := map[string]any{"node": "other", "operations": specs}
	if _, err := client.Call[any](t.Context(), h.Dial(h.Admin), "/head/services/register", registration); err != nil {
		t.Fatal(err)
	}
}

func TestOpenAPIPassesAValidator(t *testing.T) {
	t.Parallel()
	validate := func(document string) *exec.Cmd {
		cmd := node(t, "", "openapi/validate.js")
		cmd.Stdin = strings.NewReader(document)
		return cmd
	}
	h := headtest.Start(t, head.Config{})
	worker, err := worker.Open(worker.Config{Root: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer worker.Close()
	libraries, _ := gatewaytest.LibrarySchemas(t)
	h.Serve("dev1", worker.Registry)
	h.Serve("schemas", libraries)
	offerAwkwardSchemas(t, h)

	document := output(t, command(t, "", testkit.Tool(t, "curl"), "-sS", "--noproxy", "*",
		"-H", "Authorization: Bearer "+testkit.Token(h.Admin), "http://"+h.Addr()+"/openapi.json"))
	for _, path := range []string{"/dev1/bash/spawn", "/schemas/python/sample.0", "/other/awkward/broken"} {
		if !strings.Contains(document, `"/call`+path+`"`) {
			t.Errorf("%s is not described", path)
		}
	}
	output(t, validate(document))
	wantFailure(t, validate(strings.Replace(document, `"Error":{"type"`, `"Renamed":{"type"`, 1)), "not valid")
}

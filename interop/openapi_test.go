package interop_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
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
		"chain":     `{"anyOf":[{"type":"null"},{"type":"object","properties":{"next":{"$ref":"#"}}}]}`,
		"loose":     `{"type":"object","title":1,"properties":{"a":{"type":"array"},"b":{"const":[1]},"c":{"enum":[]},"d":{"type":"integer","default":"x"}}}`,
		"mixed":     `{"type":"object","properties":{"a":{"enum":[1,"a",null,true]},"b":{"type":"number","enum":[0.5,1]}}}`,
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

// describedHead starts a head with operations of every kind, and fetches its OpenAPI document.
func describedHead(t *testing.T) (h *headtest.Head, document string) {
	h = headtest.Start(t, head.Config{})
	stock, err := worker.Open(worker.Config{Root: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stock.Close)
	libraries, _ := gatewaytest.LibrarySchemas(t)
	h.Serve("dev1", stock.Registry)
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	h.Serve("schemas", libraries)
	offerAwkwardSchemas(t, h)
	return h, output(t, command(t, "", testkit.Tool(t, "curl"), "-sS", "--noproxy", "*",
		"-H", "Authorization: Bearer "+testkit.Token(h.Admin), "http://"+h.Addr()+"/openapi.json"))
}

func TestOpenAPIPassesAValidator(t *testing.T) {
	t.Parallel()
	validate := func(document string) *exec.Cmd {
		cmd := node(t, "", "openapi/validate.js")
		cmd.Stdin = strings.NewReader(document)
		return cmd
	}
	_, document := describedHead(t)
	for _, path := range []string{"/dev1/bash/spawn", "/schemas/python/sample.0", "/other/awkward/broken"} {
		if !strings.Contains(document, `"/call`+path+`"`) {
			t.Errorf("%s is not described", path)
		}
	}
	output(t, validate(document))
	wantFailure(t, validate(strings.Replace(document, `"Error":{"type"`, `"Renamed":{"type"`, 1)), "not valid")
}

// The program's "@ts-expect-error" lines fail the compilation unless they are errors.
func TestTypeScriptCallsAreCheckedAgainstGeneratedTypes(t *testing.T) {
	t.Parallel()
	h, document := describedHead(t)
	project := t.TempDir()
	within := func(name string) string { return filepath.Join(project, name) }
	testkit.Must(t, os.CopyFS(project, os.DirFS("testdata/typescript")))
	testkit.Must(t, os.WriteFile(within("openapi.json"), []byte(document), 0o600))
	output(t, node(t, "", "node_modules/.bin/openapi-typescript", within("openapi.json"), "-o", within("api.d.ts")))

	// This installs what `npm pack` would, without writing to web/.
	web, installed := filepath.Join(testkit.Root(), "web"), within("node_modules/alknet")
	newest := testkit.Tool(t, filepath.Join(web, "node_modules", ".bin", "tsc"))
	testkit.Must(t, os.CopyFS(filepath.Join(installed, "src"), os.DirFS(filepath.Join(web, "src"))))
	testkit.Must(t, os.Symlink(filepath.Join(web, "package.json"), filepath.Join(installed, "package.json")))
	testkit.Must(t, os.Symlink(filepath.Join(web, "node_modules", "ws"), within("node_modules/ws")))
	output(t, command(t, "", newest, "-p", filepath.Join(web, "tsconfig.types.json"), "--outDir", filepath.Join(installed, "types")))

	// openapi-typescript needs TypeScript 5, so its users may have either.
	flags := []string{"--strict", "--module", "nodenext", "--target", "es2022", within("calls.mts")}
	for _, compiler := range []*exec.Cmd{node(t, "", "node_modules/typescript/bin/tsc"), command(t, "", newest)} {
		compiler.Args = append(compiler.Args, flags...)
		output(t, compiler)
	}
	wantOutput(t, node(t, h.Admin, within("calls.mjs")), `42 [1,2,3] hi red leaf`)
}

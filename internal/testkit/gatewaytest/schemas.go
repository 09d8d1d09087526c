package gatewaytest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// PatternClock is the goroutine that times matches of some samples' patterns. It
// ends by itself, but seconds after the last match, so leak checks must ignore it.
const PatternClock = "github.com/dlclark/regexp2/v2.runClock"

// Sample is an operation that echoes, and what its schema accepts and refuses.
type Sample struct {
	Path           string `json:"-"`
	Name           string
	Schema         json.RawMessage
	Accept, Refuse []json.RawMessage
}

// LibrarySchemas returns an operation for each schema that TypeBox, zod and
// pydantic wrote, with that schema for both its input and its output.
func LibrarySchemas(t testing.TB) (*registry.Registry, []Sample) {
	t.Helper()
	operations := registry.New()
	var all []Sample
	for _, language := range []string{"javascript", "python"} {
		var samples []Sample
		text, err := os.ReadFile(filepath.Join(testkit.Root(), "internal", "schema", "testdata", language+".json"))
		if err == nil {
			err = json.Unmarshal(text, &samples)
		}
		if err != nil {
			t.Fatal(err)
		}
		for i, sample := range samples {
			sample.Path = fmt.Sprintf("/%s/sample.%d", language, i)
			spec := registry.OperationSpec{Name: sample.Path, Description: sample.Name, InputSchema: sample.Schema, OutputSchema: sample.Schema}
			if err := registry.Register(operations, spec, Echo); err != nil {
				t.Fatalf("%s: %v", sample.Name, err)
			}
			all = append(all, sample)
		}
	}
	return operations, all
}

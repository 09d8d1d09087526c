package worker_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/wire/api"
)

type schemaShape struct {
	Properties map[string]schemaShape
}

func (s schemaShape) has(field string) bool {
	first, rest, nested := strings.Cut(field, ".")
	inner, found := s.Properties[first]
	return found && (!nested || inner.has(rest))
}

func shapeOf(t *testing.T, schema json.RawMessage) (shape schemaShape) {
	if string(schema) != "true" {
		check(t, json.Unmarshal(schema, &shape))
	}
	return shape
}

func TestEveryStockOperationMarksItsPathsAndNoContent(t *testing.T) {
	needed := []string{"path", "from", "to", "target", "existing", "command", "argv", "cwd", "host", "port"}
	private := []string{"content", "data", "stdin", "stdout", "stderr", "env", "oldText", "newText", "query", "key"}
	for _, spec := range newDesk(t, nil).Registry.Specs() {
		if _, considered := api.AuditMarks[spec.Name]; !considered {
			t.Errorf("%s is not in api.AuditMarks", spec.Name)
		}
		marks, input, output := spec.AuditDetail, shapeOf(t, spec.InputSchema), shapeOf(t, spec.OutputSchema)
		for _, field := range needed {
			if input.has(field) && !slices.Contains(marks.Input, field) {
				t.Errorf("%s does not mark %s", spec.Name, field)
			}
		}
		for _, field := range slices.Concat(marks.Input, marks.Output, marks.Items) {
			if slices.Contains(private, field[strings.LastIndex(field, ".")+1:]) {
				t.Errorf("%s marks %s", spec.Name, field)
			}
		}
		for _, field := range marks.Input {
			if !input.has(field) {
				t.Errorf("the input of %s has no field %s", spec.Name, field)
			}
		}
		for _, field := range marks.Output {
			if output.Properties != nil && !output.has(field) {
				t.Errorf("the output of %s has no field %s", spec.Name, field)
			}
		}
	}
}

package declared

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/alknet-go/alknet/registry"
)

// auditMarks reads the audit key. It refuses what it can tell would record nothing,
// since nobody would notice that until the log was needed.
func auditMarks(fields []string, inputSchema json.RawMessage) (*registry.AuditDetail, error) {
	marks := &registry.AuditDetail{Session: true}
	for _, field := range fields {
		field = strings.TrimSpace(field)
		if strings.Contains(field, ",") {
			return nil, badKey("audit", `holds %.80q: write each field in quotes of its own, as in ["service", "version"]`, field)
		}
		marks.Input = append(marks.Input, field)
	}
	probe := registry.OperationSpec{Name: "/audit/marks", Type: registry.Query, AuditDetail: marks}
	if err := registry.New().AddSpec(probe); err != nil {
		return nil, badKey("audit", "is wrong: %w", errors.Unwrap(err))
	}
	for _, field := range marks.Input {
		if err := checkMarked(field, inputSchema); err != nil {
			return nil, err
		}
	}
	return marks, nil
}

// checkMarked follows a field through the schema's properties, as far as it lists them.
func checkMarked(field string, schema json.RawMessage) error {
	for name := range strings.SplitSeq(field, ".") {
		properties := keywordsOf(keywordsOf(schema)["properties"])
		if len(properties) > 0 && properties[name] == nil {
			return badKey("audit", "holds %.80q, and input_schema has no property %.80q: mend the name, or add the property", field, name)
		}
		schema = properties[name]
	}
	if string(keywordsOf(schema)["type"]) == `"object"` {
		return badKey("audit", `holds %.80q, and an object is never recorded: name its fields, as in "%[1]s.name"`, field)
	}
	return nil
}

// keywordsOf returns nil for anything but a JSON object.
func keywordsOf(schema json.RawMessage) (keywords map[string]json.RawMessage) {
	_ = json.Unmarshal(schema, &keywords)
	return keywords
}

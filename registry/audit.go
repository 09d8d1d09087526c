package registry

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
)

// AuditDetail marks what a head with --audit-detail records of an operation's calls.
//
// A field inside another is written with dots, as in "job.exit.exitCode", and is
// recorded under its last name. Only strings, numbers, true and lists of those are
// recorded. Mark nothing that holds content or a secret.
type AuditDetail struct {
	// Input, Output and Items each name up to 8 fields: of the input, of the answers,
	// and of the items of streamed input.
	Input  []string `json:"input,omitempty"`
	Output []string `json:"output,omitempty"`
	Items  []string `json:"items,omitempty"`
	// Session gives a query or mutation a line at its start, as every stream has.
	Session bool `json:"session,omitzero"`

	// The rest are for a session that takes several calls.

	// Handle is the field that names the session: in the input, or else in an answer.
	Handle string `json:"handle,omitempty"`
	// StepIf names a field of the input. If it is given, the call is part of the session
	// that its handle names. It is counted there, and has a line only if it fails.
	StepIf string `json:"step_if,omitempty"`
	// OutlivesIf names a field of the input. If it is given, the session goes on after
	// the call that began it.
	OutlivesIf string `json:"outlives_if,omitempty"`
	// Until is the last name of a field in Output, which shows that the session is over.
	Until string `json:"until,omitempty"`
}

const maxMarks, maxMarkSize = 8, 64

// parseAuditDetail refuses an unknown key, since a misspelt one would record nothing.
func parseAuditDetail(value []byte) (*AuditDetail, error) {
	marks := &AuditDetail{}
	if json.Unmarshal(value, marks, json.RejectUnknownMembers(true), json.MatchCaseInsensitiveNames(true)) != nil {
		return nil, errors.New("it may hold the lists input, output and items, the flag session, and the names handle, step_if, outlives_if and until")
	}
	return marks, marks.check()
}

func (d *AuditDetail) check() error {
	if d == nil {
		return nil
	}
	_, inputErr := lastNames(d.Input)
	_, itemsErr := lastNames(d.Items)
	outputs, outputErr := lastNames(d.Output)
	switch {
	case d.Handle == "" && (d.StepIf != "" || d.OutlivesIf != ""):
		return errors.New("step_if and outlives_if need a handle")
	case d.Until != "" && outputErr == nil && !slices.Contains(outputs, d.Until):
		return fmt.Errorf("until is %.64q, which is not the last name of a field in output", d.Until)
	}
	return errors.Join(inputErr, itemsErr, outputErr)
}

// lastNames returns the names under which fields are recorded.
func lastNames(fields []string) ([]string, error) {
	if len(fields) > maxMarks {
		return nil, fmt.Errorf("a list may mark at most %d fields", maxMarks)
	}
	var names []string
	for _, field := range fields {
		parts := strings.Split(field, ".")
		name := parts[len(parts)-1]
		switch {
		case len(field) > maxMarkSize || slices.Contains(parts, ""):
			return nil, fmt.Errorf("%.80q is not a field: write a name of up to %d bytes, such as path or job.name", field, maxMarkSize)
		case slices.Contains(names, name):
			return nil, fmt.Errorf("two fields would be recorded as %q: mark only one", name)
		}
		names = append(names, name)
	}
	return names, nil
}

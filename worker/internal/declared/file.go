// Package declared serves operations that a TOML file declares as commands.
package declared

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const formatVersion = 1

// reportTime lets a call outlast its command, so that a timeout is answered with
// what the command had printed.
const reportTime = 5 * time.Second

// reserved stay so even when a flag has removed them, since access rules that
// name them were written with the built-in operations in mind.
var reserved = []string{"fs", "search", "bash", "services"}

// Host is the worker that declared operations are added to.
type Host struct {
	Registry  *registry.Registry
	Runner    *process.Runner
	Workspace *workspace.Workspace
	// ReadOnly leaves mutations out.
	ReadOnly bool
}

type opsFile struct {
	Version    int                    `toml:"version"`
	Operations map[string]declaration `toml:"operations"`
}

type declaration struct {
	Type         string            `toml:"type"`
	Description  string            `toml:"description"`
	Command      any               `toml:"command"`
	Dir          string            `toml:"dir"`
	Env          map[string]string `toml:"env"`
	Scopes       *[]string         `toml:"scopes"`
	Timeout      string            `toml:"timeout"`
	Output       string            `toml:"output"`
	InputSchema  any               `toml:"input_schema"`
	OutputSchema any               `toml:"output_schema"`
	Audit        []string          `toml:"audit"`
}

// keyError is a fault in the value of one key.
type keyError struct {
	key string
	error
}

func badKey(key, format string, args ...any) error {
	return keyError{key, fmt.Errorf(key+" "+format, args...)}
}

// Load registers the operations of the file called name.
func Load(name string, host Host) error {
	data, err := os.ReadFile(name)
	if err != nil {
		return fmt.Errorf("cannot read the operations file: %w", err)
	}
	var file opsFile
	if err := textfile.DecodeVersioned(name, data, formatVersion, &file); err != nil {
		return err
	}
	if len(file.Operations) == 0 {
		return &textfile.Error{Name: name, Err: errors.New(`no operation is declared: begin one with [operations."/service/op"]`)}
	}
	for _, path := range slices.Sorted(maps.Keys(file.Operations)) {
		if err := host.add(path, file.Operations[path]); err != nil {
			line := textfile.Line(data, "operations", path)
			if fault, ok := errors.AsType[keyError](err); ok {
				line = cmp.Or(textfile.Line(data, "operations", path, fault.key), line)
			}
			return &textfile.Error{Name: name, Line: line, Err: err}
		}
	}
	return nil
}

func (h Host) add(path string, d declaration) error {
	spec, err := d.spec(strings.TrimSpace(path))
	if err != nil {
		return err
	}
	if slices.ContainsFunc(h.Registry.Specs(), func(other registry.OperationSpec) bool { return other.Name == spec.Name }) {
		return fmt.Errorf("%s is declared twice, in two spellings: keep one", spec.Name)
	}
	if h.ReadOnly && spec.Type == registry.Mutation {
		return nil
	}
	op := &operation{name: spec.Name, runner: h.Runner, workspace: h.Workspace}
	if op.command, err = d.command(h.Workspace.Path(), h.Runner); err != nil {
		return err
	}
	op.command.Dir = d.Dir // each call looks it up anew
	if op.command.Timeout = spec.Timeout; spec.Type != registry.Subscription {
		op.command.Timeout = cmp.Or(spec.Timeout, callproto.Limits{}.WithDefaults().CallTimeout)
	}
	if op.command.Timeout > 0 {
		spec.Timeout = op.command.Timeout + reportTime
	}
	switch keyword(d.Output) {
	case "", "json":
	case "text":
		op.text = true
	default:
		return badKey("output", `must be "json" or "text"`)
	}
	if spec.Type == registry.Subscription {
		return registry.RegisterStream(h.Registry, spec, op.subscribe)
	}
	return registry.Register(h.Registry, spec, op.call)
}

func keyword(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

func (d declaration) spec(name string) (spec registry.OperationSpec, err error) {
	path, err := callproto.ParsePath(name)
	switch {
	case err != nil || path.Node != "":
		return spec, fmt.Errorf(`%.80q is not an operation's name: write "/service/op", each part of 1 to 64 letters, digits, _ or -`, name)
	case slices.Contains(reserved, path.Service):
		return spec, fmt.Errorf("the service %s is built in: choose another name", path.Service)
	case d.Scopes == nil:
		return spec, errors.New(`scopes is missing: list what a caller must hold, as in scopes = ["ci:run"], or write [] for nothing`)
	}
	spec = registry.OperationSpec{Name: path.String(), Description: d.Description, Type: registry.OperationType(cmp.Or(keyword(d.Type), "mutation"))}
	if !slices.Contains([]registry.OperationType{registry.Query, registry.Mutation, registry.Subscription}, spec.Type) {
		return spec, badKey("type", `must be "query", "mutation" or "subscription"`)
	}
	var scopes []string
	for _, scope := range *d.Scopes {
		if scope = strings.TrimSpace(scope); scope == "" || strings.ContainsAny(scope, ", \t") {
			return spec, badKey("scopes", `holds %.80q: write each scope in quotes of its own, as in ["ci:run", "fs:read"]`, scope)
		}
		scopes = append(scopes, scope)
	}
	spec.AccessControl = acl.AccessControl{RequiredScopes: scopes}
	if d.Timeout != "" {
		if spec.Timeout, err = time.ParseDuration(strings.ReplaceAll(d.Timeout, " ", "")); err != nil || spec.Timeout <= 0 {
			return spec, badKey("timeout", `must be a time above 0 with its unit, such as "30s" or "10m"`)
		}
	}
	if spec.InputSchema, err = schemaJSON("input_schema", d.InputSchema); err != nil {
		return spec, err
	}
	if spec.AuditDetail, err = auditMarks(d.Audit, spec.InputSchema); err != nil {
		return spec, err
	}
	spec.OutputSchema, err = schemaJSON("output_schema", d.OutputSchema)
	return spec, err
}

// schemaJSON takes a schema as a TOML table or as JSON in a string.
func schemaJSON(key string, value any) (raw json.RawMessage, err error) {
	switch value := value.(type) {
	case nil:
		return nil, nil
	case string:
		raw, err = json.Marshal(json.RawMessage(value))
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			err = syntax
		}
	case map[string]any:
		raw, err = json.Marshal(value)
	default:
		err = errors.New("it is neither")
	}
	if err != nil {
		return nil, badKey(key, "must be a table, or JSON in a string: %w", err)
	}
	return raw, nil
}

func (d declaration) command(root string, runner *process.Runner) (process.Command, error) {
	command := process.Command{Dir: d.Dir, Env: d.Env}
	if !filepath.IsAbs(d.Dir) {
		command.Dir = filepath.Join(root, d.Dir)
	}
	if info, err := os.Stat(command.Dir); err != nil || !info.IsDir() {
		return command, badKey("dir", "%q is not a folder (it is relative to the worker's root)", command.Dir)
	}
	switch value := d.Command.(type) {
	case string:
		if strings.TrimSpace(value) != "" {
			command.Argv = process.ShellCommand(value)
		}
	case []any:
		for _, element := range value {
			argument, ok := element.(string)
			if !ok {
				return command, badKey("command", "holds %v: put each argument in quotes", element)
			}
			command.Argv = append(command.Argv, argument)
		}
	}
	if len(command.Argv) == 0 || command.Argv[0] == "" {
		return command, badKey("command", `must be a list such as ["make", "test"], or a command line for the shell such as "make test"`)
	}
	if _, err := runner.Check(command); err != nil {
		return command, badKey("command", "cannot be run: %s", callproto.AsError(err).Message)
	}
	return command, nil
}

package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

// listed is an operation as ls prints it for --json.
type listed struct {
	Name        string `json:"name"`
	Type        string `json:"op_type"`
	Description string `json:"description"`
}

func (a *app) lsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ls [GLOB]",
		Short: "List the operations that you may call",
		Long: `List the operations that you may call.
A * stays inside one segment of the path; segments left off at the end match anything.`,
		Example:           "  alknet ls\n  alknet ls dev1\n  alknet ls '/*/fs/read*'",
		Args:              takes(0, 1),
		ValidArgsFunction: a.completePath,
		RunE: func(_ *cobra.Command, arguments []string) error {
			glob, err := acl.PathGlob(expandGlob(strings.Join(arguments, "")))
			if err != nil {
				return usageError{err}
			}
			return a.connected(func(ctx context.Context, c *client.Client) error { return a.printOperations(ctx, c, glob) })
		},
	}
}

// expandGlob reads "dev1" and "/dev1/fs/" as all that lies below them.
func expandGlob(pattern string) string {
	pattern = strings.Trim(pattern, "/")
	if !strings.Contains(pattern, "/") {
		pattern = strings.ReplaceAll(pattern, ".", "/")
	}
	switch {
	case pattern == "":
		pattern = "*"
	case strings.Count(pattern, "/") < 2:
		pattern += "/*"
	}
	return "/" + pattern
}

func (a *app) printOperations(ctx context.Context, c *client.Client, glob acl.Glob) error {
	specs, err := operations(ctx, c, glob.String())
	if err != nil {
		return err
	}
	table := &display.Table{Header: []string{"PATH", "TYPE", "DESCRIPTION"}}
	var matches []listed
	for _, spec := range specs {
		matches = append(matches, listed{spec.Name, typeName(spec), spec.Description})
		table.Add(spec.Name, typeName(spec), summary(spec.Description))
	}
	if len(matches) == 0 && !a.json {
		a.note("No operation that you may call matches %s. 'alknet nodes' lists the nodes.", glob)
		return nil
	}
	return a.printTable(table, matches)
}

// operations returns what the caller may call and a glob matches, by path.
func operations(ctx context.Context, c *client.Client, globs ...string) ([]registry.OperationSpec, error) {
	specs, err := discovery.Collect(c.FindOperations(ctx, globs...))
	slices.SortFunc(specs, func(a, b registry.OperationSpec) int { return strings.Compare(a.Name, b.Name) })
	return specs, err
}

func typeName(spec registry.OperationSpec) string {
	if spec.Type == "" {
		return "unknown"
	}
	return strings.ToLower(string(spec.Type))
}

// summary returns a description's first sentence.
func summary(description string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(description), "\n")
	if end := strings.Index(line, ". "); end > 0 {
		line = line[:end+1]
	}
	return strings.TrimSpace(line)
}

func (a *app) schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "schema PATH",
		Short:             "Show an operation's input, output and access rules",
		Long:              "Show an operation's input, output and access rules: a summary on a terminal, and\notherwise the whole spec as JSON.",
		Example:           "  alknet schema /dev1/fs/readFile\n  alknet schema /dev1/fs/readFile --json",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completePath,
		RunE: func(_ *cobra.Command, arguments []string) error {
			path, err := callproto.ParsePath(arguments[0])
			if err != nil {
				return asUsage(err)
			}
			return a.connected(func(ctx context.Context, c *client.Client) error {
				spec, err := c.Schema(ctx, path.String())
				switch {
				case err != nil:
					return suggestPath(ctx, c, path, err)
				case a.forPeople():
					return a.print(describeSpec(path, spec, a.stdout.columns()))
				}
				return a.stdout.printJSON(spec, false)
			})
		},
	}
}

func describeSpec(path callproto.Path, spec registry.OperationSpec, columns int) string {
	text := fmt.Sprintf("%s (%s)\n", path, display.Line(typeName(spec)))
	if spec.Description != "" {
		text += strings.Join(display.Wrap(display.Block(spec.Description), columns), "\n") + "\n"
	}
	access := spec.AccessControl
	if len(access.RequiredScopes) > 0 {
		text += "Needs the scopes: " + display.Line(strings.Join(access.RequiredScopes, ", ")) + "\n"
	}
	if len(access.RequiredScopesAny) > 0 {
		text += "Needs one of the scopes: " + display.Line(strings.Join(access.RequiredScopesAny, ", ")) + "\n"
	}
	if access.ResourceType != "" {
		text += "Needs the resource: " + display.Line(access.ResourceType+" "+access.ResourceAction) + "\n"
	}
	text += describeFields("INPUT", spec.InputSchema, columns)
	if len(spec.PublishSchema) > 0 {
		text += describeFields("STREAMED ITEM", spec.PublishSchema, columns)
	}
	return text + describeFields("OUTPUT", spec.OutputSchema, columns)
}

func describeFields(title string, schema []byte, columns int) string {
	fields := input.ParseSchema(schema).Fields()
	if len(fields) == 0 {
		whole, _ := display.JSON(schema, false) // it arrived as JSON
		return "\n" + title + "  " + string(whole)
	}
	table := &display.Table{Header: []string{title, "TYPE", "DESCRIPTION"}}
	for _, field := range fields {
		kind := field.Type
		if kind == "string" && len(field.Values) > 0 {
			kind = strings.Join(field.Values, "|")
		}
		if !field.Required {
			field.Name = "[" + field.Name + "]"
		}
		table.Add(field.Name, kind, field.Description)
	}
	return "\n" + table.Wrapped(columns)
}

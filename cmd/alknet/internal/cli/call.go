package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
)

const inputHelp = `
The input is one JSON value (written out, in @FILE, or on stdin for -), or pairs:
  key=value   typed by the operation's schema; repeat a key for an array, a.b=value to nest
  key:=JSON   exactly this JSON
  key@=FILE   the file's text, as a string

A glob for the node calls every match side by side, and labels each result.`

func (a *app) callCommand() *cobra.Command {
	return a.invocationCommand(false, &cobra.Command{
		Use:   "call PATH [JSON | key=value... | -]",
		Short: "Call an operation and print its output as JSON",
		Long:  "Call an operation and print its output as JSON.\n" + inputHelp,
		Example: `  alknet call /dev1/fs/readFile path=go.mod --field content
  alknet call /dev1/search/query query=TLS glob='*.go' limit=5
  alknet call /dev1/fs/writeFile path=notes.txt content@=notes.txt
  alknet call /dev1/fs/list '{"path": "docs"}'
  alknet call '/*/bash/exec' command=uptime`,
	})
}

func (a *app) subscribeCommand() *cobra.Command {
	return a.invocationCommand(true, &cobra.Command{
		Use:   "subscribe PATH [JSON | key=value... | -]",
		Short: "Print a subscription's items, a line each",
		Long:  "Print a subscription's items, a line of JSON each, until it ends or you press Ctrl-C.\n" + inputHelp,
		Example: `  alknet subscribe /dev1/fs/watch glob='*.go'
  alknet subscribe /dev1/bash/spawn '{"command": "make"}'`,
	})
}

// invocation is a call or subscription as the command line describes it.
type invocation struct {
	input  input.Input
	stream bool
	field  string
}

func (a *app) invocationCommand(stream bool, command *cobra.Command) *cobra.Command {
	call := invocation{stream: stream}
	command.Flags().StringVar(&call.field, "field", "", "print only the output's field `NAME`; a string is printed without quotes")
	command.Args = takes(1, unlimited)
	explainStrayFlags(command, "an operation's input is written key=value")
	command.ValidArgsFunction = a.completeInvocation
	command.RunE = func(_ *cobra.Command, arguments []string) error {
		target, err := parseTarget(arguments[0])
		if err != nil {
			return err
		}
		if call.input, err = input.Parse(arguments[1:], a.stdin); err != nil {
			return usageError{err}
		}
		return a.connected(func(ctx context.Context, c *client.Client) error {
			if target.nodes != nil {
				return a.fanOut(ctx, c, target, call)
			}
			return call.run(ctx, c, target.path, func(output json.RawMessage) error { return a.printOutput(call, output) })
		})
	}
	return command
}

// run makes the call on one node, and hands each output to deliver.
func (call invocation) run(ctx context.Context, c *client.Client, path callproto.Path, deliver func(json.RawMessage) error) error {
	var schema input.Schema
	keys := call.input.Keys()
	if len(keys) > 0 {
		spec, err := c.Schema(ctx, path.String())
		if err != nil {
			return suggestPath(ctx, c, path, err)
		}
		schema = input.ParseSchema(spec.InputSchema)
	}
	body, err := call.input.JSON(schema)
	if err != nil {
		return usageError{err}
	}
	err = call.send(ctx, c, path.String(), body, deliver)
	if callproto.CodeOf(err) != callproto.CodeInvalidInput {
		return suggestPath(ctx, c, path, err)
	}
	if spec, schemaErr := c.Schema(ctx, path.String()); schemaErr == nil && spec.Type.TakesStream() {
		return withHint(err, "The Go and JavaScript clients can. 'alknet forward', 'exec' and 'cp' stream to a worker's own operations.")
	}
	return suggestField(err, path, schema, keys)
}

func (call invocation) send(ctx context.Context, c *client.Client, path string, body json.RawMessage, deliver func(json.RawMessage) error) error {
	if !call.stream {
		output, err := client.Call[json.RawMessage](ctx, c, path, body)
		if err != nil {
			return err
		}
		return deliver(output)
	}
	for item, err := range client.Subscribe[json.RawMessage](ctx, c, path, body) {
		if err == nil {
			err = deliver(item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pick returns the part of output that --field names. A stream's items may
// differ in shape, so there a missing field is nil and no error.
func (call invocation) pick(output json.RawMessage) (json.RawMessage, error) {
	if call.field == "" {
		return output, nil
	}
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(output, &fields) // what is no object has no fields
	value, found := fields[call.field]
	if !found && !call.stream {
		return nil, fmt.Errorf("the call succeeded, but its output has no field %q; it has [%s]",
			call.field, strings.Join(slices.Sorted(maps.Keys(fields)), " "))
	}
	return value, nil
}

// asText returns the string that --field picked, if it is to go without quotes.
func (a *app) asText(call invocation, value json.RawMessage) (text string, ok bool) {
	ok = call.field != "" && !a.json && value[0] == '"' && json.Unmarshal(value, &text) == nil
	return text, ok
}

func (a *app) printOutput(call invocation, output json.RawMessage) error {
	value, err := call.pick(output)
	if err != nil || value == nil {
		return err
	}
	text, ok := a.asText(call, value)
	if !ok {
		return a.stdout.printJSON(value, a.forPeople() && !call.stream)
	}
	if a.stdout.terminal {
		text = display.Block(text)
	}
	// One call's text goes into a pipe exactly as it is.
	if (a.stdout.terminal || call.stream) && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	return a.print(text)
}

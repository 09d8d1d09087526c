package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
)

func (a *app) emitCommand() *cobra.Command {
	var topic string
	command := &cobra.Command{
		Use:   "emit TYPE [JSON | key=value... | -]",
		Short: "Send an event to whoever is listening",
		Long:  "Send an event to whoever is listening now. Events are not stored.\nThe payload is written as for \"alknet call\".",
		Example: `  alknet emit build.done ok=true seconds=42 --topic main
  alknet emit deploy.requested '{"version": "1.2"}'`,
		Args: takes(1, unlimited),
		RunE: func(_ *cobra.Command, arguments []string) error {
			parsed, err := input.Parse(arguments[1:], a.stdin)
			if err != nil {
				return usageError{err}
			}
			payload, err := parsed.JSON(input.Schema{})
			if err != nil {
				return usageError{err}
			}
			return a.connected(func(ctx context.Context, c *client.Client) error {
				return c.Emit(ctx, arguments[0], topic, payload)
			})
		},
	}
	command.Flags().StringVar(&topic, "topic", "", "the event's `TOPIC` (default: none, a broadcast)")
	return command
}

func (a *app) eventsCommand() *cobra.Command {
	var topic string
	var count uint
	command := &cobra.Command{
		Use:   "events [TYPE]",
		Short: "Print events as they happen, a line each",
		Long:  "Print events as they happen, a line of JSON each. TYPE and --topic are globs.",
		Example: `  alknet events
  alknet events 'node.*'
  alknet events build.done --topic main --count 1 --timeout 10m`,
		Args: takes(0, 1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			eventType := "*"
			if len(arguments) > 0 {
				eventType = arguments[0]
			}
			return a.connected(func(ctx context.Context, c *client.Client) error {
				return a.printEvents(ctx, c, eventType, topic, count)
			})
		},
	}
	command.Flags().StringVar(&topic, "topic", "*", "only topics that match `GLOB`")
	command.Flags().UintVar(&count, "count", 0, "stop after `N` events")
	return command
}

func (a *app) printEvents(ctx context.Context, c *client.Client, eventType, topic string, count uint) error {
	events, err := c.Events(ctx, eventType, topic)
	if err != nil {
		return err
	}
	if !a.json {
		a.note("Listening for %s.", eventType)
	}
	var printed uint
	for event, err := range events {
		if err == nil {
			err = a.stdout.printJSON(event, false)
		}
		if printed++; err != nil || printed == count {
			return err
		}
	}
	return nil
}

package cli

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/internal/login"
	"github.com/alknet-go/alknet/internal/textfile"
)

func (a *app) loginCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "login URL",
		Short: "Check a head's URL and save it for later commands",
		Long: `Check a head's URL and save it, with --identity if given, for later commands.
With - the URL is read from stdin, which keeps it out of the shell's history.`,
		Example: `  alknet login 'tls://alk_TOKEN@head.example.com:7420?pin=PIN'
  alknet-head invite me --role admin | alknet login -
  alknet login --identity ~/.ssh/id_ed25519 'ssh://head.example.com:7420?pin=PIN'`,
		Args: takes(1, 1),
		RunE: func(_ *cobra.Command, arguments []string) (err error) {
			if a.head, err = a.readURL(arguments[0]); err != nil {
				return usageError{err}
			}
			return a.connected(a.saveLogin)
		},
	}
}

func (a *app) readURL(argument string) (string, error) {
	if argument == "-" {
		text, err := io.ReadAll(io.LimitReader(a.stdin, 1<<16))
		if err == nil {
			text, err = textfile.Decode(text)
		}
		if err != nil {
			return "", fmt.Errorf("standard input: %w", err)
		}
		argument = string(text)
	}
	if argument = strings.TrimSpace(argument); argument == "" {
		return "", usagef("the URL is empty: 'alknet-head invite NAME --role ROLE' prints one")
	}
	return argument, nil
}

func (a *app) saveLogin(ctx context.Context, c *client.Client) error {
	identity, err := c.WhoAmI(ctx)
	if err != nil {
		return err
	}
	if err := login.Save(a.head, a.identity); err != nil {
		return err
	}
	if url := os.Getenv("ALKNET_URL"); url != "" && url != a.head {
		a.note("ALKNET_URL is set, and comes before the saved login: unset it.")
	}
	if a.json {
		return a.stdout.printJSON(identity, false)
	}
	return a.print("Logged in as " + display.Line(identity.ID) + ".\n")
}

func (a *app) whoamiCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "whoami",
		Short:   "Show who the head takes you for, and what you may do",
		Example: "  alknet whoami\n  alknet whoami --json",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.connected(func(ctx context.Context, c *client.Client) error {
				identity, err := c.WhoAmI(ctx)
				if err != nil {
					return err
				}
				table := identityTable(identity)
				if a.forPeople() {
					return a.print(table.Wrapped(a.stdout.columns())) // a rule must not be cut short
				}
				return a.printTable(table, identity)
			})
		},
	}
}

func identityTable(identity acl.Identity) *display.Table {
	table := &display.Table{Header: []string{"FIELD", "VALUE"}}
	add := func(name string, values ...string) {
		if len(values) > 0 {
			table.Add(name, strings.Join(values, " "))
		}
	}
	add("id", identity.ID)
	add("allow", identity.Allow...)
	add("deny", identity.Deny...)
	add("scopes", identity.Scopes...)
	add("nodes", identity.Nodes...)
	add("publish", identity.Publish...)
	add("subscribe", identity.Subscribe...)
	for _, resource := range slices.Sorted(maps.Keys(identity.Resources)) {
		add("resource "+resource, identity.Resources[resource]...)
	}
	if !identity.Expires.IsZero() {
		add("expires", identity.Expires.Format(time.RFC3339))
	}
	return table
}

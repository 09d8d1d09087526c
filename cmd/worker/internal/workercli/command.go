// Package workercli is the command alknet-worker.
package workercli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/program/completion"
	"github.com/alknet-go/alknet/internal/program/version"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/transport"
)

type options struct {
	sandbox                         sandboxOptions
	record                          recordOptions
	head, identity, node, root, ops string
	logFormat, logLevel             string
	budgetSettings                  []string
	budget                          registry.Budget // what check makes of them
	labelPairs                      []string
	labels                          map[string]string // what check makes of them
	mcp, secrets                    []string
	readOnly, noShell               bool
	stdio, shared                   bool
	allowConnect                    []string
	grace                           time.Duration
}

// Main runs the worker as this process, and returns its exit status: 0, 1 for a
// failure, or 2 for wrong usage.
func Main(args []string) int {
	// os.Args shares its memory with what hideCredentials overwrites.
	own := make([]string, len(args))
	for i, arg := range args {
		own[i] = strings.Clone(arg)
	}
	var o options
	status := 0
	command := o.command()
	command.RunE = func(command *cobra.Command, _ []string) error {
		if err := o.check(command); err != nil {
			return err
		}
		logger, err := o.logger()
		if err != nil {
			return err
		}
		if err := run(command.Context(), o, logger); err != nil {
			status = 1
			if o.logFormat == "json" {
				logger.Error(err.Error())
			} else {
				complain(err)
			}
		}
		return nil
	}
	command.SetArgs(own)
	completion.RequireShell(command, completion.ErrNoShell, own...)
	if err := command.Execute(); err != nil {
		complain(errors.New(transport.Redact(err.Error()) + "\nSee alknet-worker --help."))
		return 2
	}
	return status
}

func complain(err error) { fmt.Fprintln(os.Stderr, "alknet-worker:", err) }

func (o *options) command() *cobra.Command {
	command := &cobra.Command{
		Use:   "alknet-worker",
		Short: "Offer a folder's files, a search, a shell and local ports to a head's callers",
		Long: `Offer a folder's files, a search, a shell and local ports to a head's callers.

The worker dials out, so it needs no open port, and it reconnects by itself.
--root confines files and search. It does not confine the shell, which can do
whatever this user can: --sandbox confines it, and --no-shell and --read-only
remove it.

"alknet-worker completion --help" sets up completion for your shell.`,
		Example: `  alknet-worker --head URL --root ~/project    # alknet-head invite dev1 --role worker prints the URL
  ALKNET_URL=URL alknet-worker --root /srv/docs --read-only
  alknet-worker --head URL --root ~/project --sandbox --allow-host registry.example.com
  alknet-worker --head URL --no-shell --ops ops.toml
  alknet-worker --head URL --mcp 'git=mcp-server-git --repository .'`,
		Version: version.String(),
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%q is not a flag: a URL goes after --head, and a folder after --root", args[0])
			}
			return nil
		},
		ValidArgsFunction: cobra.NoFileCompletions,
		SilenceErrors:     true,
		SilenceUsage:      true,
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.head, "head", "", "the join `URL`, or several with commas (default $ALKNET_URL, then the saved login)")
	flags.StringVar(&o.identity, "identity", "", "log in with the SSH private key in `KEYFILE`")
	flags.StringVar(&o.node, "node", "", "serve as `NAME` (default the identity's name, or this machine's with an enrolment URL)")
	flags.StringArrayVar(&o.labelPairs, "label", nil, "give the node the label `KEY=VALUE`, by which alknet nodes, exec and cp select (repeatable)")
	flags.StringVar(&o.root, "root", ".", "the folder `DIR` to offer")
	flags.StringArrayVar(&o.secrets, "secret", nil, "hide the file or folder `PATH` from file operations, search and the sandbox (repeatable)")
	o.sandbox.addFlags(flags)
	o.record.addFlags(flags)
	flags.BoolVar(&o.readOnly, "read-only", false, "as --no-shell, and offer nothing that makes changes")
	flags.BoolVar(&o.noShell, "no-shell", false, "offer no shell, and no port that --allow-connect does not name")
	flags.StringArrayVar(&o.allowConnect, "allow-connect", nil, "let callers reach `HOST:PORT`; with a shell, loopback needs no flag (repeatable)")
	flags.StringVar(&o.ops, "ops", "", "also offer the commands that the TOML `FILE` declares")
	flags.StringArrayVar(&o.mcp, "mcp", nil, "also offer the tools of a stdio MCP server, given as `NAME=COMMAND` (repeatable)")
	flags.StringSliceVar(&o.budgetSettings, "budget", nil, "the `LIMITS` on what all callers together use, such as memory=1GiB,processes=100,descriptors=4096")
	flags.BoolVar(&o.shared, "shared", false, "serve the node side by side with other workers that have this flag, instead of replacing them")
	flags.BoolVar(&o.stdio, "stdio", false, "serve the head that started this command, on standard input and output")
	flags.DurationVar(&o.grace, "grace", 10*time.Second, "the `TIME` that running calls get to finish on SIGTERM")
	flags.StringVar(&o.logFormat, "log-format", "text", "log to stderr as `FORMAT`: text or json")
	flags.StringVar(&o.logLevel, "log-level", "info", "log from `LEVEL` up: debug, info, warn or error")

	choices := func(words ...string) cobra.CompletionFunc {
		return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
	}
	for name, complete := range map[string]cobra.CompletionFunc{
		"head": choices(), "node": choices(), "mcp": choices(), "grace": choices(), "budget": choices(), "allow-connect": choices(),
		"allow-host": choices(), "allow-env": choices(), "record-limit": choices(), "label": choices(),
		"log-format": choices("text", "json"), "log-level": choices("debug", "info", "warn", "error"),
		"root":   cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		"record": cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		"ops":    cobra.FixedCompletions([]string{"toml"}, cobra.ShellCompDirectiveFilterFileExt),
	} {
		_ = command.RegisterFlagCompletionFunc(name, complete) // fails only for an unknown flag
	}
	return command
}

func (o *options) check(command *cobra.Command) error {
	if err := o.sandbox.check(command.Flags()); err != nil {
		return err
	}
	if err := o.record.check(command.Flags()); err != nil {
		return err
	}
	// An unset shell variable must not fall back on another folder, name or credential.
	for _, name := range []string{"head", "identity", "node", "root", "ops", "record"} {
		if flag := command.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty: give it a value, or leave it out", name)
		}
	}
	switch {
	case o.node != "" && !callproto.ValidNode(o.node):
		return fmt.Errorf("--node %.80q is not a name: use 1 to 64 letters, digits, _ or -", o.node)
	case o.stdio && (o.head != "" || o.identity != ""):
		return errors.New("--stdio serves the head that started it, so it takes no --head or --identity")
	case o.grace < 0:
		return errors.New("--grace cannot be negative")
	}
	var err error
	if o.labels, err = discovery.ParseLabels(o.labelPairs); err != nil {
		return err
	}
	o.budget, err = parseBudget(o.budgetSettings)
	return err
}

func (o *options) logger() (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(o.logLevel)) != nil {
		return nil, fmt.Errorf("--log-level %.80q: use debug, info, warn or error", o.logLevel)
	}
	switch settings := (&slog.HandlerOptions{Level: level}); o.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, settings)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, settings)), nil
	}
	return nil, fmt.Errorf("--log-format %.80q: use text or json", o.logFormat)
}

package cli

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// The codes that shells use for a command that did not start.
const (
	exitCannotExecute = 126
	exitNotFound      = 127
)

const dashHint = "put -- between the node and the command: alknet exec NODE -- COMMAND"

// processFlags are the flags of exec and shell.
type processFlags struct {
	cwd      string
	env      []string
	terminal bool
	noStdin  bool
}

func (f *processFlags) addTo(command *cobra.Command) {
	command.Flags().StringVarP(&f.cwd, "cwd", "C", "", "start in this `folder`, relative to the worker's root")
	command.Flags().StringArrayVarP(&f.env, "env", "e", nil, "set a variable: `NAME=VALUE`, or NAME for its value here")
}

func (a *app) execCommand() *cobra.Command {
	var flags processFlags
	command := &cobra.Command{
		Use:   "exec NODE -- COMMAND [ARGUMENT...]",
		Short: "Run a command on a node, as if it ran here",
		Long: `Run a command on a node, with its input, both outputs and exit code passed through.
No shell reads the arguments: for pipes and variables, run sh -c.
Ctrl-C goes to the command. A second one within a second ends it by force.`,
		Example: `  alknet exec dev1 -- go test ./...
  alknet exec dev1 --cwd docs -- sh -c 'ls *.md | wc -l'
  tar c src | alknet exec dev1 -- tar x
  alknet exec dev1 --tty -- vim go.mod`,
		Args:              takes(2, unlimited),
		ValidArgsFunction: a.completeNode,
		RunE: func(command *cobra.Command, arguments []string) error {
			if command.ArgsLenAtDash() != 1 {
				// Otherwise the -n of "echo -n" would silently be taken for ours.
				return usagef(dashHint)
			}
			return a.runProcess(arguments[0], api.Command{Argv: arguments[1:]}, flags)
		},
	}
	explainUnknownFlags(command, dashHint)
	flags.addTo(command)
	command.Flags().BoolVarP(&flags.terminal, "tty", "t", false, "give the command a terminal")
	command.Flags().BoolVarP(&flags.noStdin, "no-stdin", "n", false, "leave stdin unread, as in a loop or in the background")
	return command
}

func (a *app) shellCommand() *cobra.Command {
	var flags processFlags
	command := &cobra.Command{
		Use:               "shell NODE",
		Short:             "Open an interactive shell on a node",
		Long:              "Open an interactive shell on a node. If stdin is not a terminal, it is run as a script.",
		Example:           "  alknet shell dev1\n  alknet shell dev1 --cwd src\n  alknet shell dev1 < setup.sh",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeNode,
		RunE: func(_ *cobra.Command, arguments []string) error {
			var shell api.Command // with a terminal, none means the login shell
			if flags.terminal = isTerminal(a.stdin); !flags.terminal {
				shell.Command = `exec "${SHELL:-sh}"`
			}
			return a.runProcess(arguments[0], shell, flags)
		},
	}
	flags.addTo(command)
	return command
}

func (a *app) runProcess(node string, command api.Command, flags processFlags) error {
	if !callproto.ValidNode(node) {
		return usagef("%.80q is not a node's name: 'alknet nodes' lists them", node)
	}
	command.Cwd, command.Env = flags.cwd, map[string]string{}
	spawn := api.SpawnInput{Command: command, OpenStdin: !flags.noStdin}
	if flags.terminal {
		spawn.Terminal = new(a.terminalSize())
		if name := os.Getenv("TERM"); name != "" {
			spawn.Env["TERM"] = name
		}
	}
	for _, setting := range flags.env {
		name, value, given := strings.Cut(setting, "=")
		if !given {
			value, given = os.LookupEnv(name)
		}
		if !given || name == "" {
			return usagef("--env %s names no variable that is set here: write NAME=VALUE", name)
		}
		spawn.Env[name] = value
	}
	if !utf8.ValidString(strings.Join(slices.Concat(command.Argv, slices.Collect(maps.Values(spawn.Env))), " ")) {
		return usagef("an argument or a variable is not UTF-8, so JSON cannot carry it; pass it on stdin")
	}
	return a.connected(func(ctx context.Context, c *client.Client) error {
		err := (&process{app: a, client: c, node: node}).run(ctx, spawn)
		return a.explainSpawn(ctx, c, node, command, err)
	})
}

func (a *app) explainSpawn(ctx context.Context, c *client.Client, node string, command api.Command, err error) error {
	remote, ok := errors.AsType[*callproto.Error](err)
	if !ok {
		return err
	}
	switch remote.Code {
	case api.CodeCommandNotFound:
		if len(command.Argv) > 0 && strings.ContainsAny(command.Argv[0], " |;&") {
			err = withHint(err, "No shell reads the command. For one, write: alknet exec %s -- sh -c 'COMMAND'", node)
		}
		a.printError(err)
		return exitCode(exitNotFound)
	case api.CodeCannotExecute:
		a.printError(err)
		return exitCode(exitCannotExecute)
	case callproto.CodeNotFound:
		return withHint(err, "%s has no shell, as with a worker's --no-shell or --read-only.", node)
	}
	return explainMissingNode(ctx, c, node, err)
}

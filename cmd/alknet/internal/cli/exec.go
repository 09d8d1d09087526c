package cli

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// The codes that shells use for a command that did not start.
const (
	exitCannotExecute = 126
	exitNotFound      = 127
)

const (
	dashHint    = "put -- between the node and the command: alknet exec NODE -- COMMAND"
	noShellHint = "%s has no shell, as with a worker's --no-shell or --read-only."
)

// processFlags are the flags of exec and shell.
type processFlags struct {
	cwd       string
	env       []string
	terminal  bool
	noStdin   bool
	name, key string
	reconnect time.Duration
	holdBack  api.HoldBack
}

// How long a break may last. A script should not hang for long, while a person
// can leave at any time, and may close the laptop for the night.
const (
	commandPatience = 2 * time.Minute
	shellPatience   = 24 * time.Hour
	maxPatience     = 30 * 24 * time.Hour
)

func addReconnectFlag(command *cobra.Command, patience *time.Duration, initial time.Duration) {
	command.Flags().DurationVar(patience, "reconnect", initial, "keep trying to reconnect for this `TIME`; 0 for not at all")
}

func checkReconnect(patience time.Duration) error {
	if patience < 0 || patience > maxPatience {
		return usagef("--reconnect must be between 0 and %.0fh", maxPatience.Hours())
	}
	return nil
}

func (f *processFlags) addTo(command *cobra.Command) {
	command.Flags().StringVarP(&f.cwd, "cwd", "C", "", "start in the folder `DIR`, relative to the worker's root")
	command.Flags().StringArrayVarP(&f.env, "env", "e", nil, "set a variable: `NAME=VALUE`, or NAME for its value here (repeatable)")
}

func (a *app) execCommand() *cobra.Command {
	flags := processFlags{holdBack: api.HoldAlways}
	var detach bool
	var selection fleetFlags
	command := &cobra.Command{
		Use:   "exec NODE -- COMMAND [ARGUMENT...]",
		Short: "Run a command on one node or on many",
		Long: `Run a command on a node, with its input, both outputs and exit code passed through.
No shell reads the arguments: for pipes and variables, run sh -c.
Ctrl-C goes to the command. A second one within a second ends it by force.
The command survives a lost connection, and ends if this program does.
With --detach it runs on as a job: see jobs, logs, attach and kill.

With a glob for NODE, or --label, it runs on every match, and each line of output begins
with its node. Each command gets all of a piped stdin, and Ctrl-C ends them all.
The exit code is 1 if any failed or was offline, and a summary names those.`,
		Example: `  alknet exec dev1 -- go test ./...
  alknet exec dev1 --cwd docs -- sh -c 'ls *.md | wc -l'
  tar c src | alknet exec dev1 -- tar x
  alknet exec dev1 --tty -- vim go.mod
  alknet exec dev1 --detach --name build -- make
  alknet exec 'web-*' -- uptime
  alknet exec '*' --label role=web --parallel 1 -- sh < restart.sh`,
		Args:              takes(2, unlimited),
		ValidArgsFunction: a.completeNode,
		RunE: func(command *cobra.Command, arguments []string) error {
			if command.ArgsLenAtDash() != 1 {
				// Otherwise the -n of "echo -n" would silently be taken for ours.
				return usagef("%s, with quotes around a glob", dashHint)
			}
			run := a.runAttached
			switch keyed := command.Flags().Changed("key"); {
			case keyed && (!detach || flags.key == ""):
				return usagef("--key needs --detach, and cannot be empty")
			case selection.selectsMany(arguments[0]):
				return a.execOnFleet(arguments[0], selection, api.Command{Argv: arguments[1:]}, flags, detach)
			case detach:
				run = a.runDetached
			}
			return a.runProcess(arguments[0], api.Command{Argv: arguments[1:]}, flags, run)
		},
	}
	explainStrayFlags(command, dashHint)
	flags.addTo(command)
	command.Flags().BoolVarP(&flags.terminal, "tty", "t", false, "give the command a terminal")
	command.Flags().BoolVarP(&flags.noStdin, "no-stdin", "n", false, "leave stdin unread, as in a loop or in the background")
	command.Flags().BoolVarP(&detach, "detach", "d", false, "print a job's id and leave it running; its input comes from attach")
	command.Flags().StringVar(&flags.name, "name", "", "a `NAME` to find the job by")
	command.Flags().StringVar(&flags.key, "key", "", "with --detach: if a job has this `KEY` already, print its id and start nothing")
	addReconnectFlag(command, &flags.reconnect, commandPatience)
	selection.addTo(command)
	return command
}

func (a *app) shellCommand() *cobra.Command {
	flags := processFlags{holdBack: api.HoldWhileAttached}
	command := &cobra.Command{
		Use:   "shell NODE",
		Short: "Open an interactive shell on a node",
		Long: `Open an interactive shell on a node. If stdin is not a terminal, it is run as a script.
It reconnects by itself. To leave, type Enter, ~ and a dot: that ends the shell, unless it has a name.`,
		Example:           "  alknet shell dev1\n  alknet shell dev1 --cwd src\n  alknet shell dev1 --name work\n  alknet shell dev1 < setup.sh",
		SuggestFor:        []string{"ssh"},
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeNode,
		RunE: func(command *cobra.Command, arguments []string) error {
			var shell api.Command // with a terminal, none means the login shell
			run := a.runAttached
			flags.terminal = isTerminal(a.stdin)
			switch named := command.Flags().Changed("name"); {
			case named && (!flags.terminal || flags.name == "" || strings.Contains(flags.name, ".")):
				return usagef("--name needs a terminal as stdin, and a name of letters, digits, _ and -")
			case named:
				run = a.runNamed
			case !flags.terminal: // a script is a command like any other
				shell.Command, flags.holdBack = `exec "${SHELL:-sh}"`, api.HoldAlways
				if !command.Flags().Changed("reconnect") {
					flags.reconnect = commandPatience
				}
			}
			return a.runProcess(arguments[0], shell, flags, run)
		},
	}
	flags.addTo(command)
	command.Flags().StringVar(&flags.name, "name", "", "attach to the shell of this `NAME`, or start it; it runs on when you leave")
	addReconnectFlag(command, &flags.reconnect, shellPatience)
	return command
}

// A runner starts a command in one of the ways that exec and shell offer.
type runner func(context.Context, remote.Node, api.SpawnInput, processFlags) error

func (a *app) runProcess(name string, command api.Command, flags processFlags, run runner) error {
	spawn, err := a.spawnInput(command, flags)
	if err != nil {
		return err
	}
	return a.onNode(name, func(ctx context.Context, node remote.Node) error {
		return a.explainSpawn(name, command, run(ctx, node, spawn, flags))
	})
}

// spawnInput checks the flags, and applies them to a command.
func (a *app) spawnInput(command api.Command, flags processFlags) (api.SpawnInput, error) {
	if err := checkReconnect(flags.reconnect); err != nil {
		return api.SpawnInput{}, err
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
			return spawn, usagef("--env %s names no variable that is set here: write NAME=VALUE", name)
		}
		spawn.Env[name] = value
	}
	if !utf8.ValidString(strings.Join(slices.Concat(command.Argv, slices.Collect(maps.Values(spawn.Env))), " ")) {
		return spawn, usagef("an argument or a variable is not UTF-8, so JSON cannot carry it; pass it on stdin")
	}
	return spawn, nil
}

func (a *app) explainSpawn(node string, command api.Command, err error) error {
	if errors.Is(err, remote.ErrNoJobs) {
		return err
	}
	switch callproto.CodeOf(err) {
	case api.CodeCommandNotFound:
		a.printError(hintAtShell(node, command, err))
		return exitCode(exitNotFound)
	case api.CodeCannotExecute:
		a.printError(err)
		return exitCode(exitCannotExecute)
	case callproto.CodeNotFound:
		return withHint(err, noShellHint, node)
	}
	return err
}

// hintAtShell explains a program that was not found because it is a whole command line.
func hintAtShell(node string, command api.Command, err error) error {
	if callproto.CodeOf(err) == api.CodeCommandNotFound && len(command.Argv) > 0 && strings.ContainsAny(command.Argv[0], " |;&") {
		return withHint(err, "No shell reads the command. For one, write: alknet exec %s -- sh -c 'COMMAND'", node)
	}
	return err
}

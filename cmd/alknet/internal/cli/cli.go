// Package cli is the alknet command.
package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/internal/program/completion"
	"github.com/alknet-go/alknet/internal/program/version"
)

// app is one run of the command.
type app struct {
	head     string
	identity string
	timeout  time.Duration
	json     bool

	stdin          *os.File
	stdout, stderr *output
	interrupts     interrupts
}

// Main runs the command on the process's own streams and returns its exit code.
func Main(arguments []string) int {
	a := &app{stdin: os.Stdin, stdout: newOutput(os.Stdout), stderr: newOutput(os.Stderr)}
	root := a.rootCommand()
	// Cobra has no type for its errors, but raises them all before this hook,
	// or from the commands' Args.
	parsed := false
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		parsed = true
		return a.checkFlags(command)
	}
	root.SetArgs(arguments)
	command, err := root.ExecuteC()
	if err != nil && !parsed {
		err = usageError{err}
	}
	return a.report(command, err)
}

func (a *app) checkFlags(command *cobra.Command) error {
	// An unset shell variable must not send the command to the saved head instead.
	for name, value := range map[string]string{"head": a.head, "identity": a.identity} {
		if command.Flags().Changed(name) && strings.TrimSpace(value) == "" {
			return usagef("--%s is empty: give it a value, or leave it out", name)
		}
	}
	if a.timeout < 0 {
		return usagef("--timeout %s is negative: write a duration such as 30s or 5m", a.timeout)
	}
	return nil
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "alknet",
		Short: "Call operations and work on the nodes of an alknet head",
		Long: `Call operations, run commands, copy files and reach ports on the nodes of an alknet head.
A node is a machine or program that has dialled the head, usually with alknet-worker.

The head's URL comes from --head, else ALKNET_URL, else what "alknet login" saved.
Exit codes: 0 success, 1 a failure, 2 wrong usage. exec and shell exit as their command did.`,
		Example: `  alknet login 'tls://alk_TOKEN@head.example.com:7420?pin=PIN'
  alknet nodes
  alknet ls dev1
  alknet call /dev1/fs/readFile path=go.mod
  alknet exec dev1 -- go test ./...
  alknet shell dev1`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.head, "head", "", "the head's `URL`; several are separated by commas")
	flags.StringVar(&a.identity, "identity", "", "log in with the SSH private key in `KEYFILE`")
	flags.DurationVar(&a.timeout, "timeout", 0, "give up after this `TIME`, such as 30s (default: the operation's own)")
	flags.BoolVar(&a.json, "json", false, "print compact JSON, errors included")

	addGroup(root, "Find your way:",
		a.loginCommand(), a.whoamiCommand(), a.nodesCommand(), a.lsCommand(), a.schemaCommand(), a.consoleCommand(), a.doctorCommand())
	addGroup(root, "Call:",
		a.callCommand(), a.subscribeCommand(), a.emitCommand(), a.eventsCommand(), a.mcpCommand())
	addGroup(root, "Work on a node:", a.execCommand(), a.shellCommand(), a.cpCommand(), a.forwardCommand(), a.portsCommand())
	addGroup(root, "Use ssh, scp, rsync, git and editors:", a.sshConfigCommand(), a.sshProxyCommand())
	addGroup(root, "Leave work running, with exec --detach:", a.jobsCommand(), a.logsCommand(), a.attachCommand(), a.killCommand())
	completion.RequireShell(root, usagef("%v", completion.ErrNoShell))
	return root
}

// explainStrayFlags adds what the user probably meant to the error for a flag that
// is unknown or lacks its value. The -l of "exec dev1 ls -l" is of the second kind.
func explainStrayFlags(command *cobra.Command, hint string) {
	command.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		_, unknown := errors.AsType[*pflag.NotExistError](err)
		_, bare := errors.AsType[*pflag.ValueRequiredError](err)
		if unknown || bare {
			return fmt.Errorf("%w; %s", err, hint)
		}
		return err
	})
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		if command.ValidArgsFunction == nil {
			command.ValidArgsFunction = cobra.NoFileCompletions
		}
		root.AddCommand(command)
	}
}

const unlimited = -1

// takes checks the count of arguments, and shows the command's form if it is wrong.
func takes(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, arguments []string) error {
		form := strings.TrimSuffix(command.UseLine(), " [flags]")
		switch {
		case len(arguments) < least:
			return usagef("too few arguments: write %s", form)
		case most != unlimited && len(arguments) > most:
			return usagef("too many arguments: write %s, with quotes around a glob or a URL", form)
		}
		return nil
	}
}

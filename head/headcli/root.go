// Package headcli is the commands of alknet-head. It is public only so that cmd/head
// can import it. To run a head in a program of your own, use package head.
package headcli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/program/completion"
	"github.com/alknet-go/alknet/internal/program/version"
)

// Process is what the commands need of the process that they run in.
type Process struct {
	Stdout, Stderr io.Writer
	// Notify starts relaying the signals that stop a head.
	Notify func(chan<- os.Signal)
}

type app struct {
	Process
	dir state.Dir
}

// usageError is a mistake on the command line.
type usageError struct{ error }

// errReported fails a command whose output has already said why.
var errReported = errors.New("reported")

// Run returns the exit status: 0, 1 for a failure, or 2 for wrong usage.
func Run(args []string, process Process) int {
	a := &app{Process: process}
	started := false
	root := &cobra.Command{
		Use:   "alknet-head",
		Short: "Route calls to the workers that dial in, and manage who may make them",
		Example: `  alknet-head serve
  alknet-head invite dev1 --role worker    # a URL for alknet-worker --head
  alknet-head invite me --role admin       # a URL for alknet login`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(command *cobra.Command, _ []string) (err error) {
			if command.Flags().Changed("state") && a.dir == "" {
				return errors.New("--state is empty: give a folder, or leave the flag out")
			}
			if started = true; a.dir == "" {
				a.dir, err = state.DefaultDir()
			}
			return err
		},
	}
	root.PersistentFlags().StringVar((*string)(&a.dir), "state", "",
		"the state folder `DIR` (default $ALKNET_STATE, or alknet/head in your config folder)")
	root.AddCommand(a.serveCommand(), a.inviteCommand(), a.rotateCommand(), a.revokeCommand(), a.identitiesCommand(), a.checkCommand(), a.explainCommand())
	a.addCompletions(root)
	root.SetArgs(append([]string{}, args...))
	root.SetOut(a.Stdout)
	root.SetErr(a.Stderr)
	completion.RequireShell(root, usageError{completion.ErrNoShell})

	command, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		a.note("alknet-head: %v", err)
	}
	if _, usage := errors.AsType[usageError](err); usage || !started {
		a.note("See %s --help.", command.CommandPath())
		return 2
	}
	return 1
}

// exactly names the arguments that a command takes.
func exactly(names ...string) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return fmt.Errorf("%s needs %s", command.Name(), strings.Join(names, " and "))
		case len(args) > len(names):
			return fmt.Errorf("%.80q is one argument too many; a glob needs 'quotes', or the shell expands it", args[len(names)])
		}
		return nil
	}
}

// print writes a line of the command's result.
func (a *app) print(format string, args ...any) error {
	_, err := fmt.Fprintln(a.Stdout, printable(fmt.Sprintf(format, args...)))
	return err
}

// note writes a line for the person at the terminal.
func (a *app) note(format string, args ...any) {
	_, _ = fmt.Fprintln(a.Stderr, printable(fmt.Sprintf(format, args...)))
}

// printable escapes what a terminal would act on.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) || r == '\n' || r == '\t' {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

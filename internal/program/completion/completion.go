// Package completion holds what the commands' shell completion has in common.
package completion

import (
	"errors"

	"github.com/spf13/cobra"
)

// ErrNoShell is what a command reports, as wrong usage, for a missing or unknown shell.
var ErrNoShell = errors.New("name one of the shells bash, zsh, fish and powershell")

// RequireShell makes "completion ksh" fail with refusal. Cobra would print its
// help and succeed, and "source <(alknet completion ksh)" would run that text.
// A root without subcommands must give its args.
func RequireShell(root *cobra.Command, refusal error, args ...string) {
	root.InitDefaultCompletionCmd(args...)
	for _, command := range root.Commands() {
		if command.Name() == "completion" {
			command.Args = cobra.ArbitraryArgs
			command.RunE = func(*cobra.Command, []string) error { return refusal }
		}
	}
}

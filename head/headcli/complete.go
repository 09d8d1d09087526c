package headcli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/head/internal/state"
)

// addCompletions tells shells what each command takes. They would offer files for everything.
func (a *app) addCompletions(root *cobra.Command) {
	choices := func(words ...string) cobra.CompletionFunc {
		return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
	}
	_ = root.MarkPersistentFlagDirname("state") // these fail only for an unknown flag
	for _, command := range root.Commands() {
		command.ValidArgsFunction = cobra.NoFileCompletions
		switch command.Name() {
		case "invite":
			_ = command.RegisterFlagCompletionFunc("role", choices("admin", "reader", "worker"))
		case "serve":
			_ = command.RegisterFlagCompletionFunc("log-format", choices("text", "json"))
			_ = command.RegisterFlagCompletionFunc("log-level", choices("debug", "info", "warn", "error"))
		case "rotate", "revoke", "explain":
			command.ValidArgsFunction = a.completeIdentity
		}
	}
}

func (a *app) completeIdentity(_ *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		for _, record := range a.dir.Load().Records() {
			if strings.HasPrefix(record.Name, typed) && state.CheckName(record.Name) == nil {
				names = append(names, record.Name)
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

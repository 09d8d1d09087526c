package headcli

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/state"
)

func (a *app) revokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "Delete an identity; a running head closes its connections",
		Args:  exactly("NAME"),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := a.dir.Require(); err != nil {
				return err
			}
			if err := a.dir.Revoke(args[0]); err != nil {
				return err
			}
			return a.print("Revoked %s. A running head closes its connections within 2 s.", args[0])
		},
	}
}

func (a *app) identitiesCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "identities",
		Short: "List the identities and what they may do",
		Args:  exactly(),
		RunE:  func(*cobra.Command, []string) error { return a.identities() },
	}
}

func (a *app) identities() error {
	if err := a.dir.Require(); err != nil {
		return err
	}
	store := a.dir.Load()
	table := tabwriter.NewWriter(a.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NAME\tSTATUS\tCREDENTIALS\tRULES") // Flush reports a failed write
	for _, record := range store.Records() {
		credentials, rules := "-", "-"
		if record.Fault == nil {
			credentials, rules = describeCredentials(record), describeRules(record.Policy.Identity())
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", record.Name, status(record), credentials, printable(rules))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, fault := range store.Faults() {
		a.note("%v", fault)
	}
	if len(store.Records()) == 0 {
		a.note("There are no identities yet: alknet-head invite NAME --role admin")
	}
	return nil
}

func expired(identity acl.Identity) bool {
	return !identity.Expires.IsZero() && !time.Now().Before(identity.Expires)
}

func status(record state.Record) string {
	switch identity := record.Policy.Identity(); {
	case record.Fault != nil:
		return "broken"
	case expired(identity):
		return "expired " + identity.Expires.Format(time.RFC3339)
	case !identity.Expires.IsZero():
		return "until " + identity.Expires.Format(time.RFC3339)
	}
	return "active"
}

func describeCredentials(record state.Record) string {
	kinds := slices.Repeat([]string{"API key"}, len(record.APIKeyHashes))
	for _, key := range record.Keys {
		kind := "key"
		if key.Authority {
			kind = "CA"
		}
		kinds = append(kinds, fmt.Sprintf("%s %.15s", kind, ssh.FingerprintSHA256(key.Key)))
	}
	return strings.Join(kinds, ", ")
}

func describeRules(identity acl.Identity) string {
	var rules []string
	add := func(key string, values []string) {
		if len(values) > 0 {
			rules = append(rules, key+" "+strings.Join(values, " "))
		}
	}
	add("allow", identity.Allow)
	add("deny", identity.Deny)
	add("scopes", identity.Scopes)
	for _, resource := range slices.Sorted(maps.Keys(identity.Resources)) {
		add("resource "+resource, identity.Resources[resource])
	}
	add("nodes", identity.Nodes)
	add("publish", identity.Publish)
	add("subscribe", identity.Subscribe)
	add("limits", state.DescribeLimits(identity.Limits))
	if len(rules) == 0 {
		return "none"
	}
	return strings.Join(rules, "; ")
}

func (a *app) checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check",
		Short: "Check every file in the state folder; exit 1 if any has a fault",
		Args:  exactly(),
		RunE: func(*cobra.Command, []string) error {
			if err := a.dir.Require(); err != nil {
				return err
			}
			faults := a.dir.Check()
			for _, fault := range faults {
				a.note("%v", fault)
			}
			if len(faults) > 0 {
				return errReported
			}
			return a.print("%s: no faults", a.dir)
		},
	}
}

func (a *app) explainCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "explain NAME PATH",
		Short:   "Say which rule allows or denies a call; exit 1 if it is denied",
		Example: "  alknet-head explain alice /dev1/bash/exec",
		Args:    exactly("NAME", "PATH"),
		RunE:    func(_ *cobra.Command, args []string) error { return a.explain(args[0], args[1]) },
	}
}

func (a *app) explain(name, operation string) error {
	path, err := callproto.ParsePath(operation)
	if err != nil {
		return usageError{err}
	}
	if path.Node == "" {
		path.Node = "head"
	}
	if err := a.dir.Require(); err != nil {
		return err
	}
	record, found := a.dir.Load().Record(name)
	if !found {
		return a.dir.NoIdentity(name)
	}
	allowed, reason := judge(record, path)
	if allowed {
		return a.print("allowed: %s may call %s: %s", name, path, reason)
	}
	if err := a.print("denied: %s may not call %s: %s", name, path, reason); err != nil {
		return err
	}
	return errReported
}

func judge(record state.Record, path callproto.Path) (allowed bool, reason string) {
	identity := record.Policy.Identity()
	switch {
	case record.Fault != nil:
		return false, fmt.Sprintf("its file is broken: %v", record.Fault)
	case expired(identity):
		return false, "it " + status(record)
	}
	if allowed, reason, builtIn := judgeBuiltIn(record.Policy, path); builtIn {
		return allowed, reason
	}
	allowed, reason = record.Policy.Explain(path.String())
	if allowed && !slices.Contains(identity.Scopes, "*") {
		reason += fmt.Sprintf("\nThe operation may also require scopes or resources, which alknet schema shows. %s has the scopes %q.",
			identity.ID, identity.Scopes)
	}
	return allowed, reason
}

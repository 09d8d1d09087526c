package headcli

import (
	"errors"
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
	var enrolled bool
	command := &cobra.Command{
		Use:   "revoke NAME",
		Short: "Delete an identity; a running head closes its connections",
		Long: `Delete an identity. A running head closes its connections within 2 s.
Jobs that it has detached run on: "alknet kill NODE --owner NAME" ends them.`,
		Example: `  alknet-head revoke web-07
  alknet-head revoke web              # an enrolment URL; its workers stay
  alknet-head revoke web --enrolled   # the URL and all its workers`,
		Args: exactly("NAME"),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := a.dir.Require(); err != nil {
				return err
			}
			if enrolled {
				return a.revokeEnrolled(args[0])
			}
			return a.revoke(args[0])
		},
	}
	command.Flags().BoolVar(&enrolled, "enrolled", false, "also revoke every worker that the enrolment URL NAME has enrolled")
	return command
}

func (a *app) revoke(name string) error {
	record, _ := a.dir.Read(name) // a broken file is revoked all the same
	if err := a.dir.Revoke(name); err != nil {
		return err
	}
	if err := a.dir.AwaitShared(name); err != nil {
		return fmt.Errorf("%s is revoked on this head alone: %w", name, err)
	}
	if record.Enrollment != nil {
		return a.print("Revoked the enrolment URL %s. Its workers stay, unless you run: alknet-head revoke %[1]s --enrolled", name)
	}
	if url, err := a.dir.Read(record.EnrolledBy); err == nil && url.Enrollment != nil && !url.Expired() {
		a.note("Whoever has the enrolment URL %s can enrol again while it has uses left. To stop that, rotate or revoke it.", url.Name)
	}
	return a.print("Revoked %s. A running head closes its connections within 2 s.", name)
}

// revokeEnrolled ends the URL first, on every head, so that no worker slips in behind the rest.
func (a *app) revokeEnrolled(name string) error {
	if record, err := a.dir.Read(name); err == nil && record.Enrollment == nil {
		return fmt.Errorf("%s is no enrolment URL: leave --enrolled out to revoke it", name)
	}
	missing := a.dir.Revoke(name)
	if missing != nil && !errors.Is(missing, state.ErrNoIdentity) {
		return missing
	}
	unshared := a.dir.AwaitShared(name)
	workers, err := a.dir.RevokeEnrolled(name)
	if err != nil {
		return fmt.Errorf("stopped after %d workers: %w", len(workers), err)
	}
	if unshared == nil {
		unshared = a.dir.AwaitShared(workers...)
	}
	switch {
	case unshared != nil:
		return fmt.Errorf("%s and %d workers are revoked on this head alone, and others may still enrol, so run this again: %w", name, len(workers), unshared)
	case missing != nil && len(workers) == 0:
		return missing
	}
	return a.print("Revoked %s and the %d worker(s) that it enrolled. A running head closes their connections within 2 s.", name, len(workers))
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
			credentials, rules = describeCredentials(store, record), describeRules(record.Policy.Identity())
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

func status(record state.Record) string {
	switch identity := record.Policy.Identity(); {
	case record.Fault != nil:
		return "broken"
	case record.Expired():
		return "expired " + identity.Expires.Format(time.RFC3339)
	case !identity.Expires.IsZero():
		return "until " + identity.Expires.Format(time.RFC3339)
	}
	return "active"
}

func describeUses(store *state.Store, url state.Enrollment) string {
	used, err := store.Used(url)
	switch {
	case err != nil:
		return "enrolment URL (its uses cannot be read)"
	case url.Uses == 0:
		return fmt.Sprintf("enrolment URL (%d used)", used)
	}
	return fmt.Sprintf("enrolment URL (%d of %d used)", used, url.Uses)
}

func describeCredentials(store *state.Store, record state.Record) string {
	kinds := slices.Repeat([]string{"API key"}, len(record.APIKeyHashes))
	for _, key := range record.Keys {
		kind := "key"
		if key.Authority {
			kind = "CA"
		}
		kinds = append(kinds, fmt.Sprintf("%s %.15s", kind, ssh.FingerprintSHA256(key.Key)))
	}
	if record.Enrollment != nil {
		kinds = append(kinds, describeUses(store, *record.Enrollment))
	}
	if !record.Lapses.IsZero() {
		kinds = append(kinds, "overlap until "+record.Lapses.Format(time.RFC3339))
	}
	if record.EnrolledBy != "" {
		kinds = append(kinds, "enrolled by "+printable(record.EnrolledBy))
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
	case record.Expired():
		return false, "it " + status(record)
	case record.Enrollment != nil:
		return false, "it is an enrolment URL, which can only enrol workers"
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

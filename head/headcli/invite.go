package headcli

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/transport"
)

type inviteFlags struct {
	identity               acl.Identity
	address, role, expires string
	keyFiles, resources    []string
	limits                 []string
	keyOnly, enroll        bool
	uses                   int
}

func (a *app) inviteCommand() *cobra.Command {
	var f inviteFlags
	command := &cobra.Command{
		Use:   "invite NAME",
		Short: "Create an identity and print its join URL",
		Long: `Create an identity and print its join URL, which works at once on a running head.
The URL holds a secret and is shown only this once.

Give a --role, rules of your own, or both: they add up, and each rule's flag can be repeated.
A call needs an --allow that matches its path, and the --scope that its operation requires.
A stock worker's scopes are fs:read, fs:write, bash:exec and net:connect.

With --enroll, the URL is for many workers. Each makes a credential of its own, and
becomes an identity that has the other flags' rules and may serve its one name.`,
		Example: `  alknet-head invite dev1 --role worker
  alknet-head invite web --enroll --node 'web-*' --uses 50 --expires 1h
  alknet-head invite ci --allow '/dev1/*' --scope fs:read --scope fs:write --expires 30d
  alknet-head invite alice --role admin --key alice.pub --key-only`,
		Args: exactly("NAME"),
		RunE: func(command *cobra.Command, args []string) error {
			// An unset shell variable must not make an identity that never expires.
			if command.Flags().Changed("expires") && f.expires == "" {
				return usageError{errors.New("--expires is empty: give a time such as 30d, or leave the flag out")}
			}
			if command.Flags().Changed("uses") && (f.uses < 1 || !f.enroll) {
				return usageError{errors.New("--uses takes a number above 0, and goes with --enroll")}
			}
			f.identity.ID = args[0]
			return a.invite(f)
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.role, "role", "", "`ROLE` is admin (everything), reader (read and search files) or worker (serve the node NAME)")
	flags.StringArrayVar(&f.identity.Allow, "allow", nil, "allow calls to paths that match `GLOB`, such as '/dev1/*'")
	flags.StringArrayVar(&f.identity.Deny, "deny", nil, "deny calls to paths that match `GLOB`, whatever is allowed")
	flags.StringArrayVar(&f.identity.Scopes, "scope", nil, "grant a `SCOPE` that operations require, such as fs:read, or '*' for all")
	flags.StringArrayVar(&f.resources, "resource", nil, "grant actions on a resource, as `TYPE[:ID]=ACTION,...`")
	flags.StringArrayVar(&f.identity.Nodes, "node", nil, "allow serving the nodes that match `GLOB`")
	flags.StringArrayVar(&f.identity.Publish, "publish", nil, "allow sending events whose type matches `GLOB`")
	flags.StringArrayVar(&f.identity.Subscribe, "subscribe", nil, "allow seeing events whose type matches `GLOB`")
	flags.StringArrayVar(&f.limits, "limit", nil, "bound what it may use of a head, as `KEY=VALUE`, such as rate=10 or bytes=64MiB")
	flags.StringArrayVar(&f.keyFiles, "key", nil, "also accept the SSH keys, or cert-authority lines, in `FILE.pub`")
	flags.BoolVar(&f.keyOnly, "key-only", false, "accept only --key, and put no secret in the URL")
	flags.StringVar(&f.expires, "expires", "", "end the identity after a `TIME` such as 12h or 30d, or on a date such as 2030-01-31")
	flags.BoolVar(&f.enroll, "enroll", false, "make a URL with which workers enrol themselves, under names that match --node")
	flags.IntVar(&f.uses, "uses", 0, "let that URL enrol `N` workers (default: any number)")
	addAddressFlag(flags, &f.address)
	return command
}

func addAddressFlag(flags *pflag.FlagSet, address *string) {
	flags.StringVar(address, "addr", "", "the `HOST:PORT` to put in the URL (default: addr in head.toml, or where the head last listened)")
}

func joinURL(apiKey, address string, hostKey ed25519.PrivateKey) transport.URL {
	join := transport.URL{Scheme: "tls", Token: apiKey, Host: address, Pin: transport.Pin(ed25519.PublicKey(hostKey[ed25519.SeedSize:]))}
	if apiKey == "" {
		join.Scheme = "ssh" // the one transport that takes every kind of key
	}
	return join
}

func (a *app) invite(f inviteFlags) error {
	invitation, err := f.invitation()
	if err != nil {
		return usageError{err}
	}
	address, err := a.joinAddress(f.address)
	if err != nil {
		return err
	}
	isNewHead := !a.dir.HasHostKey()
	hostKey, err := a.dir.Init()
	if err != nil {
		return err
	}
	_, notFound := a.dir.Read(f.identity.ID)
	apiKey, err := a.dir.Invite(invitation)
	if err != nil {
		return err
	}
	if err := a.confirmShared(f.identity.ID); err != nil {
		return err
	}
	if err := a.print("%s", joinURL(apiKey, address, hostKey)); err != nil {
		return errors.Join(fmt.Errorf("print the URL: %w", err), a.dir.Revoke(f.identity.ID))
	}
	if isNewHead {
		a.note("Made a new host key in %s, so this URL is for a new head. If you meant one that exists, check --state.", a.dir)
	}
	if notFound == nil {
		a.note("This replaces the expired identity %s, and keeps none of its rules.", f.identity.ID)
	}
	a.noteReach(f, invitation.Identity)
	if len(f.keyFiles) > 0 && len(invitation.Identity.Allow) > 0 {
		a.noteKnownHosts(address, hostKey)
	}
	return nil
}

func (a *app) noteKnownHosts(address string, hostKey ed25519.PrivateKey) {
	if public, err := ssh.NewPublicKey(hostKey.Public()); err == nil {
		a.note("For ssh NODE@HEAD with that key, its owner adds this line to ~/.ssh/known_hosts:\n%s", knownhosts.Line([]string{address}, public))
	}
}

// noteReach tells the operator what has just been granted.
func (a *app) noteReach(f inviteFlags, id acl.Identity) {
	switch {
	case f.enroll:
		a.note("%s", describeEnrollment(id, f.uses))
	case len(id.Allow)+len(id.Nodes)+len(id.Publish)+len(id.Subscribe) == 0:
		a.note("%s may log in, and call nothing: edit its file in %s, or invite with --role or --allow.", id.ID, a.dir)
	default:
		a.note("%s may:\n%s", id.ID, describeReach(id))
	}
	if len(f.identity.Allow) > 0 && len(id.Allow) > len(f.identity.Allow) {
		a.note("--allow adds to --role %s, and does not narrow it. For those paths alone, revoke %s and use --scope in place of --role.", f.role, id.ID)
	}
	if len(id.Allow) > 0 && len(id.Scopes) == 0 {
		a.note("%s has no scope. The operations of alknet-worker also need --scope fs:read, fs:write or bash:exec.", id.ID)
	}
	if len(f.keyFiles) > 0 && !f.keyOnly {
		a.note("The URL holds an API key that works without the SSH key. --key-only makes none.")
	}
}

func (f inviteFlags) invitation() (state.Invitation, error) {
	if err := f.checkEnroll(); err != nil {
		return state.Invitation{}, err
	}
	if f.enroll && f.role == "worker" {
		f.role = "" // it would add the URL's own name to those that can be taken
	}
	identity, err := state.WithRole(f.identity, f.role)
	if err != nil {
		return state.Invitation{}, err
	}
	if f.expires != "" {
		if identity.Expires, err = parseExpiry("--expires", f.expires, time.Now()); err != nil {
			return state.Invitation{}, err
		}
	}
	if identity.Limits, err = state.ParseLimitFlags(f.limits); err != nil {
		return state.Invitation{}, err
	}
	identity.Resources = map[string][]string{}
	for _, grant := range f.resources {
		resource, actions, _ := strings.Cut(grant, "=")
		if resource == "" || actions == "" {
			return state.Invitation{}, fmt.Errorf("--resource %.80q: write TYPE=ACTION or TYPE:ID=ACTION,ACTION", grant)
		}
		identity.Resources[resource] = append(identity.Resources[resource], strings.Split(actions, ",")...)
	}
	keys, err := readKeyFiles(f.keyFiles)
	if err != nil {
		return state.Invitation{}, err
	}
	invitation := state.Invitation{Identity: identity, Keys: keys, KeyOnly: f.keyOnly, Enroll: f.enroll, Uses: f.uses}
	return invitation, invitation.Check()
}

func (f inviteFlags) checkEnroll() error {
	switch {
	case !f.enroll:
	case len(f.identity.Nodes) == 0:
		return errors.New("--enroll needs --node with the names that workers may take, such as --node 'web-*'")
	case len(f.keyFiles) > 0 || f.keyOnly:
		return errors.New("a worker that enrols makes its own credential, so --enroll takes no --key")
	case f.role == "admin":
		return errors.New("--enroll with --role admin would make an admin of whoever sees the URL: grant what workers need with --allow")
	}
	return nil
}

func readKeyFiles(paths []string) ([]string, error) {
	var all []string
	for _, path := range paths {
		keys, err := readKeys(path)
		if err != nil {
			return nil, fmt.Errorf("--key: %w", err)
		}
		all = append(all, keys...)
	}
	return all, nil
}

// readKeys takes a pipe too, as in --key <(ssh-add -L).
func readKeys(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	const limit = 512 << 10
	data, err := io.ReadAll(io.LimitReader(file, limit))
	if err != nil {
		return nil, err
	}
	if len(data) == limit {
		return nil, fmt.Errorf("%s is too large to be a .pub file", path)
	}
	return state.ParseKeyFile(path, data)
}

func parseExpiry(flag, text string, now time.Time) (time.Time, error) {
	at, ok := state.ParseTime(text)
	if span, err := time.ParseDuration(text); err == nil {
		at, ok = now.Add(span), true
	}
	for unit, days := range map[string]int{"d": 1, "w": 7, "y": 365} {
		if number, found := strings.CutSuffix(text, unit); found {
			count, err := strconv.ParseInt(number, 10, 16)
			at, ok = now.UTC().AddDate(0, 0, int(count)*days), err == nil
		}
	}
	if !ok {
		return at, fmt.Errorf("%s %.40q: write a time such as 90m, 12h, 30d, 2w or 1y, or a date such as 2030-01-31", flag, text)
	}
	if !at.After(now) {
		return at, fmt.Errorf("%s %s is not in the future", flag, text)
	}
	if at.Sub(now) > time.Minute {
		at = at.Truncate(time.Second)
	}
	return at, nil
}

// joinAddress chooses the address that others dial: the flag, head.toml's addr,
// where the head last listened, or where it will.
func (a *app) joinAddress(flag string) (string, error) {
	if flag != "" {
		if err := state.CheckAddress(flag); err != nil {
			return "", usageError{fmt.Errorf("--addr: %w", err)}
		}
		return a.dialable(flag)
	}
	config, err := a.dir.Config()
	if err != nil {
		return "", err
	}
	last, err := a.dir.LastAddress()
	if err != nil && config.Address == "" {
		return "", fmt.Errorf("%w: pass --addr HOST:PORT", err)
	}
	return a.dialable(cmp.Or(config.Address, last, config.Listen, state.DefaultAddress))
}

func (a *app) dialable(listen string) (string, error) {
	if strings.HasSuffix(listen, ":0") {
		return "", errors.New("port 0 cannot be dialled: start the head first, or pass --addr HOST:PORT")
	}
	address := state.Dialable(listen)
	if address != listen {
		a.note("The head listens on every address, and the URL names %s. If others reach it differently, "+
			"change that part, pass --addr, or set addr in head.toml.", address)
	}
	return address, nil
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/bridge/internal/agoric"
	"github.com/alknet-go/alknet/bridge/internal/elohim"
	"github.com/alknet-go/alknet/bridge/internal/kameo"
	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/thespian"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// release is set by the linker. The main module's stamp is in a package that a worker may not import.
var release string

func version() string {
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return cmp.Or(release, build.Main.Version)
	}
	return cmp.Or(release, "devel")
}

type options struct {
	head, identity, node, config string
	grace                        time.Duration
	check                        bool
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "alknet-bridge",
		Short: "Serve another remoting system's actors and objects as an alknet node",
		Example: `  export ALKNET_URL=$(alknet-head invite shop --role worker)
  alknet-bridge kameo --node shop --config kameo.toml`,
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{HiddenDefaultCmd: true},
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a system: kameo, agoric, elohim or thespian")
		},
	}
	var o options
	flags := root.PersistentFlags()
	flags.StringVar(&o.head, "head", "", "the head's join `URL`, or several with commas (default $ALKNET_URL)")
	flags.StringVar(&o.identity, "identity", "", "log in with the SSH private key in `KEYFILE`")
	flags.StringVar(&o.node, "node", "", "serve as the node `NAME` (default: the system's name)")
	flags.StringVar(&o.config, "config", "", "the TOML `FILE` that says where the peer is and what may be called")
	flags.DurationVar(&o.grace, "grace", 10*time.Second, "the `TIME` that running calls get when the bridge is stopped")
	flags.BoolVar(&o.check, "check", false, "read the config file and list its operations, without connecting")

	add := func(name, short string, system node.System) {
		root.AddCommand(&cobra.Command{
			Use: name + " --config FILE", Short: short, Args: cobra.NoArgs,
			RunE: func(command *cobra.Command, _ []string) error {
				o.node, o.head = cmp.Or(o.node, name), cmp.Or(o.head, os.Getenv("ALKNET_URL"))
				if err := o.validate(); err != nil {
					return err
				}
				if err := o.run(command, system); err != nil {
					return failure{err}
				}
				return nil
			},
		})
	}
	add("kameo", "Actors of the Rust crate kameo, in both directions", kameo.New)
	add("agoric", "Objects behind an Agoric SwingSet comms vat", agoric.New)
	add("elohim", "Shards, documents and events of an Elohim peer", elohim.New)
	add("thespian", "Actors of a Thespian program", thespian.New)
	return root
}

func (o options) validate() error {
	switch {
	case o.config == "":
		return errors.New("--config is missing: bridge/examples has a file for each system")
	case !callproto.ValidNode(o.node):
		return fmt.Errorf("--node %q: a name has 1 to 64 letters, digits, _ or -", o.node)
	case o.grace <= 0:
		return errors.New("--grace must be more than zero")
	case o.head == "" && !o.check:
		return errors.New("no head: give --head, or set ALKNET_URL, to the URL that `alknet-head invite " + o.node + " --role worker` prints")
	}
	return nil
}

func (o options) run(command *cobra.Command, system node.System) error {
	signer, err := readSigner(o.identity)
	if err != nil {
		return fmt.Errorf("--identity: %w", err)
	}
	logger := slog.New(slog.NewTextHandler(command.ErrOrStderr(), nil))
	setup := node.Setup{
		Name: o.node, ConfigFile: o.config, Registry: registry.New(), Grace: o.grace, Logger: logger,
		Head: client.Config{URL: o.head, Signer: signer, Logger: logger},
	}
	connect, err := system(setup)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", o.config, err)
	case o.check:
		return listOperations(command.OutOrStdout(), setup)
	}
	return node.Run(command.Context(), setup, connect)
}

func readSigner(path string) (ssh.Signer, error) {
	if path == "" {
		return nil, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	signer, err := ssh.ParsePrivateKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s must be an SSH private key with no passphrase: %w", path, err)
	}
	return signer, nil
}

func listOperations(out io.Writer, setup node.Setup) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PATH\tTYPE\tTIMEOUT\tSCOPES\tDESCRIPTION")
	for _, spec := range setup.Registry.Specs() {
		timeout := "-"
		if spec.Timeout > 0 {
			timeout = spec.Timeout.String()
		}
		scopes := cmp.Or(strings.Join(spec.AccessControl.RequiredScopes, ","), "-")
		fmt.Fprintf(table, "/%s%s\t%s\t%s\t%s\t%s\n", setup.Name, spec.Name, spec.Type, timeout, scopes, strings.Join(strings.Fields(spec.Description), " "))
	}
	return table.Flush()
}

package cli

import (
	"context"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/sshproxy"
	"github.com/alknet-go/alknet/cmd/internal/login"
)

func (a *app) sshConfigCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ssh-config",
		Short: "Print the settings with which ssh, scp, rsync, git and editors reach NODE.alknet",
		Long: `Print a block for ~/.ssh/config, after which every node is the host NODE.alknet.
It uses your saved login, or the --head and --identity that you give here. It also makes a
host key for this machine's end, and a known_hosts file that ssh checks it against.`,
		Example: "  mkdir -p ~/.ssh && alknet ssh-config >> ~/.ssh/config\n  ssh dev1.alknet",
		Args:    takes(0, 0),
		RunE:    func(*cobra.Command, []string) error { return a.printSSHConfig() },
	}
}

func (a *app) printSSHConfig() error {
	var flags []string
	if a.head != "" {
		urls, err := parseURLs(a.head)
		if err != nil {
			return err
		}
		for _, url := range urls {
			if url.Token != "" {
				return usagef("--head holds a token, which ps would show to every user: save it with 'alknet login URL' and leave --head out")
			}
		}
		flags = append(flags, "--head", a.head)
	}
	if a.identity != "" {
		key, err := filepath.Abs(login.KeyFile(a.head, a.identity))
		if err != nil {
			return err
		}
		flags = append(flags, "--identity", key)
	}
	keys, err := openSSHKeys()
	if err != nil {
		return err
	}
	block, err := sshproxy.Config(keys, flags)
	if err != nil {
		return err
	}
	return a.print(block)
}

func openSSHKeys() (sshproxy.Keys, error) {
	saved, err := login.Path()
	if err != nil {
		return sshproxy.Keys{}, err
	}
	return sshproxy.OpenKeys(filepath.Dir(saved))
}

func (a *app) sshProxyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   sshproxy.Command + " NODE",
		Short: "Speak SSH for a node on stdin and stdout, as ssh-config's ProxyCommand",
		Long: `Be a node's SSH server on stdin and stdout, and turn what ssh asks for into calls.
It is for ssh to start: see "alknet ssh-config". --timeout bounds connecting only.`,
		Example: "  alknet ssh-proxy dev1.alknet",
		Args:    takes(1, 1),
		RunE:    func(_ *cobra.Command, arguments []string) error { return a.serveSSH(arguments[0]) },
	}
}

func (a *app) serveSSH(host string) error {
	if isTerminal(a.stdin) {
		return usagef("this command is for ssh to start: run 'alknet ssh-config >> ~/.ssh/config', then 'ssh NODE.alknet'")
	}
	keys, err := openSSHKeys()
	if err != nil {
		return err
	}
	// A failure waits for a session, since ssh may have thrown this program's stderr away.
	config, configErr := a.config()
	connect := func() (*client.Client, error) {
		if configErr != nil {
			return nil, configErr
		}
		ctx, cancel := a.bounded(context.Background())
		defer cancel()
		return dial(ctx, config)
	}
	// It ends with its input. The terminal's signals are for ssh, whose connection may be shared.
	signal.Ignore(os.Interrupt, syscall.SIGHUP, syscall.SIGPIPE)
	return sshproxy.Serve(keys, host, a.stdin, os.Stdout, connect)
}

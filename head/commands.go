package head

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/child"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router"
)

// Command is a program that serves a node on its standard input and output, such
// as `ssh host alknet-worker --stdio`. It is restarted, with backoff, when it ends.
type Command struct {
	// Node is the name that it serves, whatever name it asks for.
	Node string
	// Args is the program and its arguments. No shell reads them.
	Args []string
	Dir  string
	// Env is KEY=VALUE entries, added to the head's environment less ALKNET_*.
	Env []string
	// Identity is what the program may do as a caller: by default nothing. Its ID
	// is always "child:" and the node's name, and it cannot expire.
	Identity acl.Identity
}

func (c Command) identityID() string { return "child:" + c.Node }

func (h *Head) startCommands() error {
	ctx, cancel := context.WithCancel(context.Background())
	h.stopRestarts = cancel
	var children []child.Command
	for i, command := range h.config.Commands {
		if slices.ContainsFunc(h.config.Commands[:i], func(other Command) bool { return other.Node == command.Node }) {
			return fmt.Errorf("two commands serve node %q: give each its own name", command.Node)
		}
		prepared, err := h.prepare(command)
		if err != nil {
			return err
		}
		children = append(children, prepared)
	}
	for _, prepared := range children {
		h.background.Go(func() { prepared.Supervise(ctx) })
	}
	return nil
}

func (h *Head) prepare(command Command) (child.Command, error) {
	if !callproto.ValidNode(command.Node) || command.Node == ownName || len(command.Args) == 0 {
		return child.Command{}, fmt.Errorf("the command for node %.80q needs Args, and a Node of 1 to 64 letters, digits, _ or - other than head", command.Node)
	}
	if !command.Identity.Expires.IsZero() {
		return child.Command{}, fmt.Errorf("the command for node %s has no credential that could expire: leave Identity.Expires zero", command.Node)
	}
	command.Identity.ID, command.Identity.Nodes = command.identityID(), []string{command.Node}
	policy, err := acl.Compile(command.Identity)
	if err != nil {
		return child.Command{}, fmt.Errorf("the command for node %s: %w", command.Node, err)
	}
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "ALKNET_") })
	return child.Command{
		Args: command.Args, Dir: command.Dir, Env: append(inherited, command.Env...),
		MaxFrame: h.config.Limits.WithDefaults().MaxFrame, Hurry: h.hurry.Done(), Logger: h.config.Logger.With("node", command.Node),
		Attach: func(conn *pipe.Conn) <-chan struct{} {
			return h.router.Attach(conn, policy, router.AttachOptions{Node: command.Node}).Done()
		},
	}, nil
}

package sshserve

import (
	"context"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// shellWithoutTerminal starts the shell that runs command lines as a login shell.
	shellWithoutTerminal = `exec "$0" -l`
	// readAhead is the input that may be on its way to a command.
	readAhead = 1 << 20
)

// runCommand runs the session's command, which ends with the session as under sshd.
func (s *session) runCommand(ctx context.Context) (api.Exit, error) {
	spawn := s.spawn
	spawn.OpenStdin = true
	if !utf8.ValidString(spawn.Command.Command) {
		return api.Exit{}, callproto.Errorf(callproto.CodeInvalidInput, `the command is not UTF-8: write other bytes as $'\xe9', or pass them on stdin`)
	}
	if spawn.Command.Command == "" && spawn.Terminal == nil {
		spawn.Command.Command = shellWithoutTerminal
	}
	command := &remote.Session{
		Node: remote.Node{Client: s.client, Name: s.Node}, Console: console{s}, Stdin: stdin{s.channel}, ReadAhead: readAhead,
	}
	exit, err := runAsJob(ctx, command, spawn)
	if errors.Is(err, remote.ErrNoJobs) {
		spawn.TerminalModes = nil // a worker that has no jobs does not know them either
		exit, err = command.Spawn(ctx, spawn)
	}
	if callproto.CodeOf(err) == callproto.CodeNotFound {
		err = callproto.Errorf(callproto.CodeNotFound, "%s has no shell: its worker runs with --no-shell or --read-only, or is not alknet-worker. sftp may still work", s.Node)
	}
	return exit, err
}

// runAsJob uses a job, since only that has raw bytes both ways and a terminal that is hung up.
func runAsJob(ctx context.Context, command *remote.Session, spawn api.SpawnInput) (api.Exit, error) {
	spawn.Job = &api.JobOptions{AbandonAfterMs: 1, HoldBack: api.HoldAlways}
	id, err := command.Start(ctx, spawn, 0)
	if err != nil {
		return api.Exit{}, err
	}
	job, err := command.Follow(ctx, api.JobOutputInput{ID: id, Attach: true})
	command.Discard(id, err == nil)
	switch {
	case err != nil:
		return api.Exit{}, err
	case job.Exit == nil || job.State == api.JobAbandoned:
		return api.Exit{}, callproto.Errorf(callproto.CodeAborted, "%s ended the command before it had finished, because the session was out of its reach", command.Name)
	}
	return *job.Exit, nil
}

// console is a session as a [remote.Console].
type console struct{ session *session }

func (c console) Show(kind api.JobItemType, data []byte) error {
	var out io.Writer = c.session.channel
	if kind == api.JobItemStderr {
		out = c.session.channel.Stderr()
	}
	_, err := out.Write(data)
	return err
}

func (c console) Connected(ctx context.Context, command remote.Controls) {
	go c.session.controls.pass(ctx, command)
}

// Dropped is not called for a job that is held back, nor Broken for a session without patience.
func (console) Dropped(int64) bool { return false }
func (console) Broken(error)       {}

var errChannelClosed = errors.New("the SSH client has gone")

// stdin returns io.EOF only when the client has ended its input. The library returns
// it for a lost client too, and a command would take half of its input for all.
type stdin struct{ channel ssh.Channel }

func (in stdin) Read(p []byte) (int, error) {
	n, err := in.channel.Read(p)
	if err != nil && !isOpen(in.channel) {
		err = errChannelClosed
	}
	return n, err
}

// isOpen asks the client, which refuses the request if it is still there.
func isOpen(channel ssh.Channel) bool {
	_, err := channel.SendRequest(keepAlive, true, nil)
	return err == nil
}

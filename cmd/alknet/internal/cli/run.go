package cli

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// runAttached runs a command that is this program's alone: it rides out breaks,
// and ends when this program does. The exit code is returned as an [exitCode].
func (a *app) runAttached(ctx context.Context, node remote.Node, spawn api.SpawnInput, flags processFlags) error {
	c := &console{app: a, node: node.Name, forwardsCtrlC: true, drives: true}
	session := &remote.Session{Node: node, Console: c, Patience: flags.reconnect}
	if spawn.Terminal != nil {
		c.showsTerminal()
	}
	if spawn.OpenStdin {
		var err error
		if ctx, session.Stdin, err = c.input(ctx, spawn.Terminal != nil); err != nil {
			return err
		}
	}
	exit, err := a.runToExit(ctx, session, spawn, flags)
	c.close(err != nil && ctx.Err() != nil || c.screen != nil && c.screen.FullScreen() || c.broken)
	switch {
	case errors.Is(context.Cause(ctx), errLeft):
		return killedBy(syscall.SIGHUP)
	case err != nil:
		return err
	}
	return exitOf(exit)
}

// runToExit runs a command as a job, or as a plain process where there are no jobs.
func (a *app) runToExit(ctx context.Context, session *remote.Session, spawn api.SpawnInput, flags processFlags) (api.Exit, error) {
	exit, err := a.runAsJob(ctx, session, spawn, flags)
	if errors.Is(err, remote.ErrNoJobs) && flags.name == "" {
		return session.Spawn(ctx, spawn)
	}
	return exit, err
}

func (a *app) runAsJob(ctx context.Context, session *remote.Session, spawn api.SpawnInput, flags processFlags) (api.Exit, error) {
	spawn.Job = &api.JobOptions{Name: flags.name, AbandonAfterMs: max(flags.reconnect.Milliseconds(), 1), HoldBack: flags.holdBack}
	id, err := session.Start(ctx, spawn, flags.reconnect)
	if err != nil {
		return api.Exit{}, err
	}
	isCommand := flags.holdBack == api.HoldAlways // and not a shell, which waits to be taken over
	if isCommand {
		dismiss := a.startWatchdog(session.Name, id)
		defer dismiss()
	}
	job, err := session.Follow(ctx, api.JobOutputInput{ID: id, Attach: true})
	session.Discard(id, err == nil)
	switch {
	case err != nil:
		return api.Exit{}, err
	case job.State == api.JobAbandoned:
		err = callproto.Errorf(callproto.CodeAborted, "%s ended the command before it had finished, because this program was out of reach for too long", session.Name)
		return api.Exit{}, withHint(err, "With --detach, or a shell's --name, it runs on without you.")
	case isCommand && session.Missed() > 0:
		err = callproto.Errorf(callproto.CodeAborted, "the command ran to its end, but %d bytes of its output are missing, because this program was out of reach for too long", session.Missed())
		return api.Exit{}, withHint(err, "A longer --reconnect keeps them.")
	}
	return exitOfJob(job)
}

// runDetached starts a job and prints its id.
func (a *app) runDetached(ctx context.Context, node remote.Node, spawn api.SpawnInput, flags processFlags) error {
	id, err := startDetached(ctx, node, spawn, flags)
	switch {
	case err != nil:
		return err
	case a.json:
		return a.stdout.printJSON(map[string]string{"id": id}, false)
	}
	return a.print(display.Line(id) + "\n")
}

func startDetached(ctx context.Context, node remote.Node, spawn api.SpawnInput, flags processFlags) (id string, err error) {
	spawn.Job = &api.JobOptions{Name: flags.name, Key: flags.key}
	return node.Start(ctx, spawn, flags.reconnect)
}

// runNamed attaches to the shell of that name, which it starts if none runs.
func (a *app) runNamed(ctx context.Context, node remote.Node, spawn api.SpawnInput, flags processFlags) error {
	job, err := node.Find(ctx, flags.name)
	if callproto.CodeOf(err) == api.CodeJobNotFound || err == nil && job.State != api.JobRunning {
		spawn.Job = &api.JobOptions{Name: flags.name}
		job = api.Job{Name: flags.name, Terminal: true}
		job.ID, err = node.Start(ctx, spawn, flags.reconnect)
		if err == nil { // from its first byte, since it may wait for an answer from the terminal
			return a.attach(ctx, node, job, api.JobOutputInput{ID: job.ID}, attachFlags{reconnect: flags.reconnect})
		}
		if callproto.CodeOf(err) == api.CodeAlreadyExists { // another caller was quicker
			job, err = node.Find(ctx, flags.name)
		}
	}
	switch {
	case err != nil:
		return err
	case !job.Terminal:
		return withHint(fmt.Errorf("your job named %s has no terminal", flags.name), "Choose another name, or use 'alknet attach'.")
	}
	return a.attach(ctx, node, job, api.JobOutputInput{ID: job.ID, Screen: true}, attachFlags{reconnect: flags.reconnect})
}

func exitOfJob(job api.Job) (api.Exit, error) {
	if job.Exit == nil {
		return api.Exit{}, errors.New("the node did not say how the job ended")
	}
	return *job.Exit, nil
}

func exitOf(exit api.Exit) error {
	if exit.ExitCode < 0 || exit.ExitCode > 255 {
		return exitCode(255) // Unix would keep the low byte, and 256 would read as success
	}
	return exitCode(exit.ExitCode)
}

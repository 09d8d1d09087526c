package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// attachFlags are the flags of logs and attach.
type attachFlags struct {
	tail        int
	offset      int64
	reconnect   time.Duration
	follow      bool
	noStdin     bool
	resumeInput bool
}

func (f *attachFlags) addTo(command *cobra.Command) {
	command.Flags().IntVar(&f.tail, "tail", 0, "begin with the last `N` lines")
	command.Flags().Int64Var(&f.offset, "offset", 0, "begin after `N` bytes of stdout and stderr together")
	command.MarkFlagsMutuallyExclusive("tail", "offset")
	addReconnectFlag(command, &f.reconnect, commandPatience)
}

// position returns where the flags say to begin, and whether they say so.
func (f *attachFlags) position(command *cobra.Command) (from api.JobOutputInput, given bool, err error) {
	if f.tail < 0 || f.offset < 0 {
		return from, false, usagef("--tail and --offset cannot be negative")
	}
	from.Offset = f.offset
	if command.Flags().Changed("tail") {
		from.TailLines = &f.tail
	}
	return from, from.TailLines != nil || command.Flags().Changed("offset"), checkReconnect(f.reconnect)
}

func (a *app) logsCommand() *cobra.Command {
	var flags attachFlags
	command := &cobra.Command{
		Use:   "logs NODE JOB",
		Short: "Print a job's output",
		Long: `Print what a job has written, its stdout to stdout and its stderr to stderr.
JOB is an id or a name. With --follow, go on until it ends, and exit as it did.`,
		Example:           "  alknet logs dev1 build --tail 20\n  alknet logs dev1 build --follow",
		Args:              takes(2, 2),
		ValidArgsFunction: a.completeJob,
		RunE: func(command *cobra.Command, arguments []string) error {
			from, _, err := flags.position(command)
			if err != nil {
				return err
			}
			return a.withJob(arguments[0], arguments[1], func(ctx context.Context, node remote.Node, job api.Job) error {
				from.ID = job.ID
				return a.printLogs(ctx, node, job, from, flags)
			})
		},
	}
	flags.addTo(command)
	command.Flags().BoolVarP(&flags.follow, "follow", "f", false, "go on until the job ends, and exit as it did")
	return command
}

func (a *app) printLogs(ctx context.Context, node remote.Node, job api.Job, from api.JobOutputInput, flags attachFlags) error {
	c := &console{app: a, node: node.Name}
	if job.Terminal {
		c.showsTerminal()
	}
	session := remote.Session{Node: node, Console: c, Patience: flags.reconnect, UpToNow: !flags.follow}
	job, err := session.Follow(ctx, from)
	c.close(true)
	if err != nil || !flags.follow {
		return err
	}
	return exitAs(job)
}

func exitAs(job api.Job) error {
	exit, err := exitOfJob(job)
	if err != nil {
		return err
	}
	return exitOf(exit)
}

func (a *app) attachCommand() *cobra.Command {
	var flags attachFlags
	command := &cobra.Command{
		Use:   "attach NODE JOB",
		Short: "Join a job's input and output",
		Long: `Show a job's output, or its screen if it has a terminal, and pass it your input.
To leave it running, type Enter, ~ and a dot, or Ctrl-C if it has no terminal.
Otherwise attach exits as the job did. The end of stdin ends the job's input.`,
		Example:           "  alknet attach dev1 build\n  alknet attach dev1 import --resume-input < dump.sql",
		Args:              takes(2, 2),
		ValidArgsFunction: a.completeJob,
		RunE: func(command *cobra.Command, arguments []string) error {
			from, given, err := flags.position(command)
			if err != nil {
				return err
			}
			return a.withJob(arguments[0], arguments[1], func(ctx context.Context, node remote.Node, job api.Job) error {
				from.ID, from.Screen = job.ID, job.Terminal && !given
				return a.attach(ctx, node, job, from, flags)
			})
		},
	}
	flags.addTo(command)
	command.Flags().BoolVarP(&flags.noStdin, "no-stdin", "n", false, "leave stdin unread")
	command.Flags().BoolVar(&flags.resumeInput, "resume-input", false, "stdin is the job's whole input: skip what it has already")
	command.MarkFlagsMutuallyExclusive("no-stdin", "resume-input")
	return command
}

// attach joins a job that runs on when this program leaves.
func (a *app) attach(ctx context.Context, node remote.Node, job api.Job, from api.JobOutputInput, flags attachFlags) error {
	c := &console{app: a, node: node.Name, drives: a.stdout.terminal && !flags.noStdin}
	session := remote.Session{Node: node, Console: c, Patience: flags.reconnect}
	if flags.resumeInput {
		session.Skip = &job.InputBytes
	}
	// A shell whose own program was killed is taken over. The output of an exec
	// stays with that exec, which may still need it.
	from.Attach = job.HoldBack == api.HoldWhileAttached
	if job.Terminal {
		c.showsTerminal()
	}
	if !flags.noStdin {
		var err error
		if ctx, session.Stdin, err = c.input(ctx, job.Terminal); err != nil {
			return err
		}
	}
	ended, err := session.Follow(ctx, from)
	c.close(err != nil || ended.State != api.JobExited)
	switch {
	case errors.Is(context.Cause(ctx), errLeft):
		a.note("The job runs on. To return: alknet attach %s %s", node.Name, cmp.Or(job.Name, job.ID))
		return nil
	case err != nil:
		return err
	}
	return exitAs(ended)
}

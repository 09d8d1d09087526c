package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// onNode is [app.connected] for a command about one node's processes.
func (a *app) onNode(name string, do func(context.Context, remote.Node) error) error {
	if !callproto.ValidNode(name) {
		return usagef("%.80q is not a node's name: 'alknet nodes' lists them", name)
	}
	return a.connected(func(ctx context.Context, c *client.Client) error {
		err := do(ctx, remote.Node{Client: c, Name: name})
		switch callproto.CodeOf(err) {
		case api.CodeJobNotFound:
			return withHint(err, "'alknet jobs %s' lists the jobs.", name)
		case callproto.CodeUnavailable:
			return explainMissingNode(ctx, c, name, err)
		}
		return err
	})
}

func (a *app) withJob(name, idOrName string, do func(context.Context, remote.Node, api.Job) error) error {
	return a.onNode(name, func(ctx context.Context, node remote.Node) error {
		job, err := node.Find(ctx, idOrName)
		if err != nil {
			return err
		}
		return do(ctx, node, job)
	})
}

func (a *app) jobsCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "jobs NODE",
		Short:             "List the jobs on a node",
		Long:              "List your jobs on a node, running and finished. With the scope jobs:admin, list everyone's.",
		Example:           "  alknet jobs dev1",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeNode,
		RunE: func(_ *cobra.Command, arguments []string) error {
			return a.onNode(arguments[0], func(ctx context.Context, node remote.Node) error {
				jobs, err := node.List(ctx, api.JobsInput{})
				if jobs == nil {
					return err
				}
				return cmp.Or(a.printJobs(jobs), err)
			})
		},
	}
}

func (a *app) printJobs(jobs []api.Job) error {
	table := display.Table{Header: []string{"ID", "NAME", "OWNER", "STATE", "AGE", "EXIT", "COMMAND"}}
	for _, job := range jobs {
		exit := "-"
		if job.Exit != nil {
			exit = strconv.Itoa(job.Exit.ExitCode)
		}
		table.Add(job.ID, cmp.Or(job.Name, "-"), job.Owner, string(job.State), age(job.Started), exit, job.Command)
	}
	return a.printTable(&table, map[string]any{"jobs": jobs})
}

func age(since time.Time) string {
	switch passed := max(time.Since(since), 0); {
	case passed < 2*time.Minute:
		return fmt.Sprint(int(passed.Seconds()), "s")
	case passed < 2*time.Hour:
		return fmt.Sprint(int(passed.Minutes()), "m")
	case passed < 48*time.Hour:
		return fmt.Sprint(int(passed.Hours()), "h")
	default:
		return fmt.Sprint(int(passed.Hours()/24), "d")
	}
}

func (a *app) killCommand() *cobra.Command {
	var stop api.JobStopInput
	var owner string
	command := &cobra.Command{
		Use:   "kill NODE {JOB... | --owner NAME}",
		Short: "End a job, or send it a signal",
		Long: `End a job with all that it started, and wait for that: SIGTERM, then SIGKILL after 2 s.
A job in a terminal is hung up, so what was detached from it runs on, unless --force is given.`,
		Example:           "  alknet kill dev1 build\n  alknet kill dev1 server --signal HUP\n  alknet kill dev1 --owner alice --force",
		Args:              takes(1, unlimited),
		ValidArgsFunction: a.completeJob,
		RunE: func(command *cobra.Command, arguments []string) error {
			if (owner == "") == (len(arguments) == 1) {
				return usagef("name the jobs to end, or give --owner, but not both")
			}
			if command.Flags().Changed("signal") && stop.Signal == "" {
				return usagef("--signal is empty: give a name such as INT, or leave it out")
			}
			return a.onNode(arguments[0], func(ctx context.Context, node remote.Node) error {
				jobs, err := a.chooseJobs(ctx, node, arguments[1:], owner)
				return cmp.Or(a.stopJobs(ctx, node, jobs, stop), err)
			})
		},
	}
	command.Flags().StringVarP(&stop.Signal, "signal", "s", "", "only send this `SIGNAL`, such as INT or KILL")
	command.Flags().BoolVar(&stop.Force, "force", false, "also end what the job detached or left behind")
	command.Flags().StringVar(&owner, "owner", "", "end every job of the identity `NAME`")
	command.MarkFlagsMutuallyExclusive("signal", "force")
	return command
}

// chooseJobs returns no job unless all the names are right. Of an owner's jobs it
// returns those that it could find, beside an error.
func (a *app) chooseJobs(ctx context.Context, node remote.Node, names []string, owner string) (jobs []api.Job, err error) {
	for _, name := range names {
		job, err := node.Find(ctx, name)
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, job)
	}
	if owner == "" {
		return jobs, nil
	}
	all, err := node.List(ctx, api.JobsInput{})
	for _, job := range all {
		if job.Owner == owner {
			jobs = append(jobs, job)
		}
	}
	if err == nil && len(jobs) == 0 {
		err = callproto.Errorf(api.CodeJobNotFound, "you see no job of %.80q on %s: another identity's need the scope %s", owner, node.Name, api.ScopeAllJobs)
	}
	return jobs, err
}

func (a *app) stopJobs(ctx context.Context, node remote.Node, jobs []api.Job, stop api.JobStopInput) error {
	var calls errgroup.Group
	calls.SetLimit(32)
	failures := make([]error, len(jobs))
	for i, job := range jobs {
		calls.Go(func() error {
			in := stop
			in.ID = job.ID
			jobs[i], failures[i] = node.Stop(ctx, in)
			return nil
		})
	}
	_ = calls.Wait()
	if err := errors.Join(failures...); err != nil || !a.json || len(jobs) == 0 {
		return err
	}
	return a.printJobs(jobs)
}

// completeJob completes a node, and then its jobs.
func (a *app) completeJob(command *cobra.Command, arguments []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(arguments) == 0 {
		return a.completeNode(command, arguments, typed)
	}
	return a.complete(typed, func(ctx context.Context, c *client.Client) (found []candidate) {
		jobs, _ := remote.Node{Client: c, Name: arguments[0]}.List(ctx, api.JobsInput{})
		for _, job := range jobs {
			found = append(found, candidate{job.ID, job.Command}, candidate{job.Name, job.Command})
		}
		return found
	})
}

package compact

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// Clients commonly give up on a call after 60 s.
	usualWait   = 45 * time.Second
	longestWait = 50 * time.Second
	// stepWait is for a server to start or a REPL to answer, which may print nothing.
	stepWait = 10 * time.Second
	// quietTime without output ends such a step.
	quietTime = time.Second
	// tidyTime bounds the calls that are made after a request has been cancelled.
	tidyTime = 5 * time.Second
)

type runArguments struct {
	onNode
	Command    string   `json:"command" jsonschema:"A command line for bash."`
	Cwd        string   `json:"cwd,omitzero" jsonschema:"The folder to run it in. Default: the root."`
	Background bool     `json:"background,omitzero" jsonschema:"For a server or a REPL: answer as soon as its first output pauses, and leave it running."`
	Terminal   bool     `json:"terminal,omitzero" jsonschema:"As background, but in a terminal, for a program that needs one."`
	Wait       *float64 `json:"wait,omitzero" jsonschema:"Seconds to wait for its end before it becomes a job. At most 50."`
}

// patience says when to answer about a command that still runs.
type patience struct {
	limit      time.Duration
	untilQuiet bool
}

func patienceFor(seconds *float64, isStep bool) patience {
	switch {
	case seconds != nil:
		return patience{limit: time.Duration(min(max(*seconds, 0), longestWait.Seconds()) * float64(time.Second))}
	case isStep:
		return patience{limit: stepWait, untilQuiet: true}
	}
	return patience{limit: usualWait}
}

func (u *use) run(ctx context.Context, in runArguments) (string, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	isStep := in.Background || in.Terminal
	// With an open stdin, programs such as rg would wait for input instead of reading files.
	spawn := api.SpawnInput{Command: api.Command{Command: in.Command, Cwd: in.Cwd}, OpenStdin: isStep || in.Wait != nil}
	if in.Terminal {
		spawn.Terminal = &api.Terminal{Cols: 200, Rows: 50}
	}
	j, err := u.start(ctx, spawn)
	if err != nil {
		return "", err
	}
	seen, err := u.follow(ctx, j, patienceFor(in.Wait, isStep))
	tidying, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTime)
	defer cancel()
	if ctx.Err() != nil {
		// Nobody will learn the id. The job stays listed, with its output.
		_ = u.stop(tidying, j)
		return "", ctx.Err()
	}
	if err != nil && j.held != nil && seen.next == 0 {
		u.forget(tidying, j)
		return "", err
	}
	text, whole := u.report(j, seen, err)
	if whole && seen.done {
		u.forget(tidying, j)
	}
	return text, nil
}

// start makes a job at the worker, or else holds the command's call open here.
func (u *use) start(ctx context.Context, spawn api.SpawnInput) (*job, error) {
	keepsJobs, err := u.offers(ctx, api.OpSpawn, api.OpJobRead, api.OpJobStop)
	if err != nil {
		return nil, err
	}
	if !keepsJobs {
		return u.startHeld(ctx, spawn)
	}
	spawn.Job = &api.JobOptions{}
	// A start that was cut short could leave a job that nobody knows of.
	starting, cancel := context.WithTimeout(context.WithoutCancel(ctx), longestWait)
	defer cancel()
	for item, err := range client.Subscribe[api.SpawnItem](starting, u.Client, "/"+u.node+api.OpSpawn, spawn) {
		if err != nil {
			return nil, err
		}
		return u.jobs.add(&job{node: u.node, id: item.ID}), nil
	}
	return nil, callproto.Errorf(callproto.CodeInternal, "%s did not say which job it started", u.node)
}

// offers reports whether all of these operations can be called on the chosen node.
func (u *use) offers(ctx context.Context, operations ...string) (bool, error) {
	var paths []string
	for _, operation := range operations {
		paths = append(paths, "/"+u.node+operation)
	}
	count := 0
	for spec, err := range u.Client.FindOperations(ctx, paths...) {
		if err != nil {
			return false, err
		}
		if u.Filter.Offers(spec.Name) {
			count++
		}
	}
	return count == len(paths), nil
}

type jobArguments struct {
	onNode
	ID     string   `json:"id,omitzero" jsonschema:"The job. With only this, waits up to 45 s for its end, and gives what it has printed since the last answer."`
	Input  string   `json:"input,omitzero" jsonschema:"Text for its stdin. End a line with a newline. Answers when the output pauses."`
	EOF    bool     `json:"eof,omitzero" jsonschema:"Close its stdin."`
	Stop   bool     `json:"stop,omitzero" jsonschema:"End it and its children."`
	Wait   *float64 `json:"wait,omitzero" jsonschema:"Seconds to wait for its end, at most 50. Give 0 to look at a server's new output."`
	Offset *int64   `json:"offset,omitzero" jsonschema:"Show the output from this byte, to see a part that was cut."`
}

func (u *use) job(ctx context.Context, in jobArguments) (string, error) {
	j := u.jobs.find(in.Node, in.ID)
	if j != nil {
		in.Node = j.node
	}
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	writes := in.Input != "" || in.EOF
	if in.ID == "" {
		if writes || in.Stop || in.Offset != nil {
			return "", invalid("the argument id is missing: give nothing else to list the jobs")
		}
		return u.listJobs(ctx)
	}
	if j == nil {
		j = &job{node: u.node, id: in.ID}
		if _, err := u.readJob(ctx, j, 0, 0); err != nil {
			return "", err
		}
		u.jobs.add(j)
	}
	if writes {
		if err := u.send(ctx, j, in); err != nil {
			return "", err
		}
	}
	if in.Stop {
		if err := u.stop(ctx, j); err != nil {
			return "", err
		}
	}
	if in.Offset != nil {
		return u.page(ctx, j, max(*in.Offset, 0))
	}
	seen, err := u.follow(ctx, j, patienceFor(in.Wait, writes))
	if ctx.Err() != nil || err != nil && seen.next == seen.start {
		return "", cmp.Or(ctx.Err(), err)
	}
	text, _ := u.report(j, seen, err)
	return text, nil
}

func (u *use) send(ctx context.Context, j *job, in jobArguments) error {
	writing, cancel := context.WithTimeout(ctx, stepWait)
	defer cancel()
	_, err := ask[api.WriteOutput](writing, u, api.OpWrite, api.WriteInput{ID: j.id, Data: in.Input, EOF: in.EOF})
	switch callproto.CodeOf(err) {
	case api.CodeStdinClosed:
		return callproto.Errorf(api.CodeStdinClosed, "the job takes no input: it has ended, was sent eof, or was not run with background")
	case callproto.CodeTimeout:
		return callproto.Errorf(callproto.CodeTimeout, "the job is not reading its input, and may have taken a part of it")
	}
	return err
}

func (u *use) stop(ctx context.Context, j *job) error {
	if j.held != nil {
		j.held.stop()
		return nil
	}
	_, err := ask[api.Job](ctx, u, api.OpJobStop, api.JobStopInput{ID: j.id, Force: true})
	return err
}

// forget drops a finished command, so that it does not crowd out jobs that are still of use.
func (u *use) forget(ctx context.Context, j *job) {
	u.jobs.remove(j)
	if j.held == nil {
		_, _ = ask[api.Job](ctx, u, api.OpJobStop, api.JobStopInput{ID: j.id, Forget: true}) // it expires anyway
	}
}

func (u *use) listJobs(ctx context.Context) (string, error) {
	jobs := u.jobs.heldOn(u.node)
	keepsJobs, err := u.offers(ctx, api.OpJobs)
	if keepsJobs {
		var out api.JobsOutput
		out, err = ask[api.JobsOutput](ctx, u, api.OpJobs, api.JobsInput{})
		jobs = append(jobs, out.Jobs...)
	}
	var text strings.Builder
	for _, listed := range jobs {
		fmt.Fprintf(&text, "%s\t%s\t%.100q\n", listed.ID, stateOf(listed), listed.Command)
	}
	return cmp.Or(text.String(), "There are no jobs."), err
}

func stateOf(j api.Job) string {
	switch {
	case j.State != api.JobExited || j.Exit == nil:
		return string(j.State)
	case j.Exit.Signal != "":
		return fmt.Sprintf("exit code %d, by %s", j.Exit.ExitCode, j.Exit.Signal)
	}
	return fmt.Sprintf("exit code %d", j.Exit.ExitCode)
}

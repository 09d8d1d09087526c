// Package shell is the bash service. Its methods are the operations' handlers.
package shell

import (
	"cmp"
	"context"
	"io"
	"math"
	"sync"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/job"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// MaxExecTime is the longest timeout that an exec can have.
	MaxExecTime     = 24 * time.Hour
	defaultExecTime = time.Hour

	// Twice maxOutput fits a default frame even if JSON spends six bytes on each byte.
	defaultOutput, maxOutput = 1 << 20, 4 << 20
)

// Service runs callers' commands.
type Service struct {
	workspace *workspace.Workspace
	runner    *process.Runner
	jobs      *job.Table
	replica   string

	mutex   sync.Mutex
	spawned map[string]spawned
}

// New returns a service whose process ids begin with replica and a dot.
func New(space *workspace.Workspace, runner *process.Runner, jobs *job.Table, replica string) *Service {
	return &Service{workspace: space, runner: runner, jobs: jobs, replica: replica, spawned: map[string]spawned{}}
}

// start is where every command of this service starts: exec, spawn and jobs.
func (s *Service) start(ctx context.Context, spawn api.SpawnInput) (*process.Process, error) {
	in, terminal := spawn.Command, spawn.Terminal
	isJob := spawn.Job != nil
	command := process.Command{Argv: in.Argv, Env: in.Env, Terminal: terminal, Modes: spawn.TerminalModes, HangUp: isJob, Detached: isJob}
	switch {
	case in.Command != "" && len(in.Argv) > 0:
		return nil, workspace.Invalid("give command or argv, not both").WithField("/argv")
	case in.Command != "":
		command.Argv = process.ShellCommand(in.Command)
	case len(in.Argv) == 0 && terminal != nil:
		command.Argv = s.runner.LoginShell()
	case len(in.Argv) == 0 || in.Argv[0] == "":
		return nil, workspace.Invalid(`give command, such as "ls -l", or argv, such as ["ls","-l"]`).WithField("/command")
	}
	if err := workspace.NotNegative("timeoutMs", in.TimeoutMs); err != nil {
		return nil, err
	}
	command.Timeout = time.Duration(min(in.TimeoutMs, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
	root, err := s.workspace.Root()
	if err != nil {
		return nil, err
	}
	folder, err := root.ResolveFolder(in.Cwd)
	if err != nil {
		return nil, workspace.InField("/cwd", err)
	}
	command.Dir = root.Abs(folder)
	started, err := s.runner.Start(ctx, command)
	// The runner sees only argv, so it cannot say which of the two fields held a bad command.
	if refusal := callproto.AsError(err); refusal != nil && refusal.Code == callproto.CodeInvalidInput && refusal.Details == nil {
		if in.Command != "" {
			return nil, refusal.WithField("/command")
		}
		return nil, refusal.WithField("/argv")
	}
	if err == nil && !spawn.OpenStdin && terminal == nil {
		_, _ = started.Stdin.Write(context.WithoutCancel(ctx), nil, true) // cannot fail
	}
	return started, err
}

// Exec handles [api.OpExec].
func (s *Service) Exec(ctx context.Context, in api.ExecInput) (api.ExecOutput, error) {
	stdin, err := api.Decode(in.Stdin, in.StdinEncoding)
	switch {
	case err != nil:
		return api.ExecOutput{}, workspace.Invalid("stdin: %v", err).WithField("/stdin")
	case in.MaxOutputBytes < 0 || in.MaxOutputBytes > maxOutput:
		return api.ExecOutput{}, workspace.Invalid("maxOutputBytes is at most %d: /bash/spawn streams any amount", maxOutput).WithField("/maxOutputBytes")
	case in.TimeoutMs > MaxExecTime.Milliseconds():
		return api.ExecOutput{}, workspace.Invalid("timeoutMs is at most %d: /bash/spawn runs for any time", MaxExecTime.Milliseconds()).WithField("/timeoutMs")
	}
	in.Stdin = "" // only one copy is counted while the command runs
	in.TimeoutMs = cmp.Or(in.TimeoutMs, defaultExecTime.Milliseconds())
	p, err := s.start(ctx, api.SpawnInput{Command: in.Command, OpenStdin: true})
	if err != nil {
		return api.ExecOutput{}, err
	}
	defer p.Close()

	limit := cmp.Or(in.MaxOutputBytes, defaultOutput)
	allowance := p.AllowanceForAnswer(ctx)
	stdout := &process.Capture{Limit: limit, Meter: process.Meter{Grow: allowance.Grow}}
	stderr := &process.Capture{Limit: limit, Meter: process.Meter{Grow: allowance.Grow}}
	var streams sync.WaitGroup
	streams.Go(func() { _, _ = p.Stdin.Write(ctx, stdin, true) }) // a command need not read it
	streams.Go(func() { _, _ = io.Copy(stderr, p.Stderr) })
	_, _ = io.Copy(stdout, p.Stdout)
	streams.Wait()

	out := api.ExecOutput{Exit: p.Wait()}
	// What was kept is joined, and then made a string.
	if err := allowance.GrowAnswer(2 * (stdout.Size() + stderr.Size())); err != nil {
		return out, err
	}
	out.Stdout, out.StdoutEncoding, out.StdoutDropped = captured(stdout)
	out.Stderr, out.StderrEncoding, out.StderrDropped = captured(stderr)
	out.Truncated = out.StdoutDropped+out.StderrDropped > 0
	size := resources.JSONSize(out.Stdout) + resources.JSONSize(out.Stderr)
	return out, cmp.Or(allowance.GrowAnswer(resources.Sending*size), ctx.Err())
}

func captured(capture *process.Capture) (content string, encoding api.Encoding, dropped int64) {
	kept, dropped := capture.Result()
	content, encoding = encode(kept)
	return content, encoding, dropped
}

// encode names the encoding only when it is not the default.
func encode(data []byte) (string, api.Encoding) {
	content, encoding := api.Encode(data)
	if encoding == api.UTF8 {
		return content, ""
	}
	return content, encoding
}

// Package process runs commands, and ends them together with everything that
// they started.
package process

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// markVariable is set for every command. Its descendants inherit it, which is
// how they are recognized after they have left its session and lost their parent.
const markVariable = "ALKNET_PROCESS"

// terminationGrace is the time between SIGTERM and SIGKILL.
const terminationGrace = 2 * time.Second

// Runner starts a worker's commands.
type Runner struct {
	environment []string
	mark        string // begins the mark of each of its commands
	hurried     atomic.Bool

	mutex   sync.Mutex
	closed  bool
	running sync.WaitGroup
	ctx     context.Context // ends with Close
	cancel  context.CancelFunc
}

// NewRunner returns a runner whose commands start with that environment.
func NewRunner(environment []string) *Runner {
	ctx, cancel := context.WithCancel(context.Background())
	return &Runner{environment: environment, mark: markVariable + "=" + rand.Text(), ctx: ctx, cancel: cancel}
}

// Hurry makes every termination, begun or yet to come, kill at once.
func (r *Runner) Hurry() { r.hurried.Store(true) }

// Close ends all commands, and the background jobs that finished ones left.
func (r *Runner) Close() {
	r.mutex.Lock()
	r.closed = true
	r.mutex.Unlock()
	r.cancel()
	r.running.Wait()
	(&tree{mark: r.mark, hurried: &r.hurried}).terminate()
}

// Command says what to run.
type Command struct {
	Argv     []string
	Dir      string
	Env      map[string]string // added to the runner's
	Timeout  time.Duration     // 0 is none
	Terminal *api.Terminal
	// Modes are the terminal's settings, by their names in RFC 4254.
	Modes map[string]int
	// HangUp makes Stop, and the end of the context, close the terminal in place of
	// ending the tree. What the command detached from the terminal runs on.
	HangUp bool
}

// Process is a command that has been started. Its owner must call Close.
type Process struct {
	PID    int
	Stdin  *Input
	Stdout *Output
	Stderr *Output // nil in a terminal

	terminal *os.File
	family   tree // a copy, since a tree is not safe for concurrent use
	stop     context.CancelFunc
	exited   chan struct{} // the command itself has ended
	done     chan struct{} // and so has its tree, if that was to be ended
	exit     api.Exit
}

// Start runs a command. Its tree is ended if ctx ends, its timeout passes or
// the runner closes before the command has exited.
func (r *Runner) Start(ctx context.Context, command Command) (*Process, error) {
	mark := r.mark + "." + rand.Text()
	cmd, err := r.prepare(command, mark)
	if err != nil {
		return nil, err
	}
	if err := r.admit(ctx); err != nil {
		return nil, err
	}
	p := &Process{exited: make(chan struct{}), done: make(chan struct{})}
	if command.Terminal != nil {
		err = p.startInTerminal(cmd, *command.Terminal, command.Modes)
	} else {
		err = p.startWithPipes(cmd)
	}
	if err != nil {
		r.running.Done()
		return nil, startError(command.Argv[0], err)
	}
	p.PID = cmd.Process.Pid
	family := newTree(p.PID, mark, p.terminal != nil, &r.hurried)
	p.family = *family
	ctx, p.stop = context.WithCancel(ctx)
	go func() {
		_ = cmd.Wait() // the state says it all
		close(p.exited)
	}()
	go r.supervise(ctx, p, cmd, family, command)
	return p, nil
}

func (r *Runner) admit(ctx context.Context) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.closed {
		return callproto.Errorf(callproto.CodeUnavailable, "the worker is shutting down")
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	r.running.Add(1)
	return nil
}

func (r *Runner) supervise(ctx context.Context, p *Process, cmd *exec.Cmd, family *tree, command Command) {
	defer r.running.Done()
	var expired <-chan time.Time
	if command.Timeout > 0 {
		expired = time.After(command.Timeout)
	}
	timedOut := false
	select {
	case <-p.exited:
	case <-expired:
		timedOut = true
	case <-ctx.Done():
		if command.HangUp && p.terminal != nil {
			r.hangUp(p, cmd)
		}
	case <-r.ctx.Done():
	}
	if timedOut || !p.hasExited() {
		family.terminate()
	}
	<-p.exited
	p.exit = describeExit(cmd.ProcessState)
	p.exit.TimedOut = timedOut
	p.Stdin.close()
	p.Stdout.finish()
	p.Stderr.finish()
	close(p.done)
}

// hangUp closes the terminal, as sshd does when a session ends. The system then
// sends SIGHUP. If the command itself outlasts that, it alone is killed.
func (r *Runner) hangUp(p *Process, cmd *exec.Cmd) {
	if p.hasExited() { // its last output is still to be read
		return
	}
	_ = p.terminal.Close()
	select {
	case <-p.exited:
	case <-r.ctx.Done():
	case <-time.After(terminationGrace):
		_ = cmd.Process.Kill()
		<-p.exited
	}
}

// EndTree ends all that the command started, even after it has exited.
func (p *Process) EndTree() {
	family := p.family
	if p.hasExited() { // its number may be another process's by now
		family.leader = 0
	}
	family.terminate()
}

func (p *Process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the command to end.
func (p *Process) Wait() api.Exit {
	<-p.done
	return p.exit
}

// Stop begins to end the tree, unless the command has exited.
func (p *Process) Stop() { p.stop() }

// Close stops the command and waits for it. Nothing may still read its output.
func (p *Process) Close() {
	p.stop()
	<-p.done
	if p.terminal != nil {
		_ = p.terminal.Close() // hangs up on background jobs, as closing a window does
		return
	}
	p.Stdout.abandon()
	p.Stderr.abandon()
}

func (p *Process) startWithPipes(cmd *exec.Cmd) error {
	var readers, writers [3]*os.File
	var err error
	for i := 0; i < len(readers) && err == nil; i++ {
		readers[i], writers[i], err = os.Pipe()
	}
	if err == nil {
		cmd.Stdin, cmd.Stdout, cmd.Stderr = readers[0], writers[1], writers[2]
		cmd.SysProcAttr = isolation()
		err = cmd.Start()
	}
	closeAll(readers[0], writers[1], writers[2])
	if err != nil {
		closeAll(writers[0], readers[1], readers[2])
		return err
	}
	p.Stdin, p.Stdout, p.Stderr = newInput(writers[0], false), newOutput(readers[1]), newOutput(readers[2])
	return nil
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close() // nil is safe
	}
}

func (r *Runner) prepare(command Command, mark string) (*exec.Cmd, error) {
	program, err := command.Check()
	if err != nil {
		return nil, err
	}
	environment := append(slices.Clone(r.environment), "PWD="+command.Dir)
	if command.Terminal != nil {
		environment = append(environment, "TERM=xterm-256color")
	}
	for _, name := range slices.Sorted(maps.Keys(command.Env)) {
		environment = append(environment, name+"="+command.Env[name])
	}
	return &exec.Cmd{Path: program, Args: command.Argv, Dir: command.Dir, Env: append(environment, mark)}, nil
}

// Check returns the program's path, or why the command cannot be started.
func (c Command) Check() (program string, err error) {
	if slices.ContainsFunc(c.Argv, func(argument string) bool { return strings.ContainsRune(argument, 0) }) {
		return "", callproto.Errorf(callproto.CodeInvalidInput, "a command cannot hold a NUL: pass binary data on stdin")
	}
	for name, value := range c.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(value, 0) {
			return "", callproto.Errorf(callproto.CodeInvalidInput, "env %.80q: a name cannot be empty or hold =, and nothing can hold a NUL", name).WithField("/env")
		}
	}
	return c.find()
}

// find looks where a shell in the command's folder, with the command's PATH, would.
func (c Command) find() (string, error) {
	name := c.Argv[0]
	candidates := []string{name}
	if filepath.Base(name) == name {
		search, own := c.Env["PATH"]
		if !own {
			search = os.Getenv("PATH")
		}
		candidates = nil
		for _, folder := range filepath.SplitList(search) {
			candidates = append(candidates, filepath.Join(folder, name))
		}
	}
	failure := fs.ErrNotExist
	for _, candidate := range candidates {
		if !filepath.IsAbs(candidate) {
			candidate = filepath.Join(c.Dir, candidate)
		}
		program, err := exec.LookPath(candidate)
		if err == nil {
			return program, nil
		}
		if _, statErr := os.Stat(candidate); statErr == nil {
			failure = fs.ErrPermission
		}
	}
	if errors.Is(failure, fs.ErrNotExist) {
		return "", callproto.Errorf(api.CodeCommandNotFound, "there is no program %.200q: check its name and the worker's PATH", name)
	}
	return "", callproto.Errorf(api.CodeCannotExecute, "%.200q is not an executable file: see chmod +x", name)
}

func startError(program string, err error) error {
	if _, coded := errors.AsType[*callproto.Error](err); coded {
		return err
	}
	if inner := errors.Unwrap(err); inner != nil {
		err = inner
	}
	return callproto.Errorf(api.CodeCannotExecute,
		"%.200q did not start: %w (a script needs a #! line that names an existing program, and long input belongs on stdin)", program, err)
}

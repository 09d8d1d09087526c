// Package process runs commands, and ends them together with everything that
// they started.
package process

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/record"
)

// markVariable is set for every command. Its descendants inherit it, which is
// how they are recognized after they have left its session and lost their parent.
const markVariable = "ALKNET_PROCESS"

// terminationGrace is the time between SIGTERM and SIGKILL.
const terminationGrace = 2 * time.Second

// commandCost is what a command takes at the worker while it runs: goroutines, narrow
// pieces of its output, three pipes and two handles of the process.
var commandCost = registry.Cost{Memory: 40 << 10, Processes: 1, Descriptors: 5}

// startCost is what it takes for a moment more: the other ends of its pipes.
var startCost = registry.Cost{Memory: 64 << 10, Descriptors: 6}

// Runner starts a worker's commands.
type Runner struct {
	// Recordings, if set before the first start, gets the output of every terminal.
	Recordings *record.Folder

	site        Site
	environment environment
	// starting has a place for each start under way. A start stops one of Go's
	// processors, so half of them stay free for other calls.
	starting chan struct{}
	mark     string // begins the mark of each of its commands
	hurried  atomic.Bool

	mutex   sync.Mutex
	closed  bool
	running sync.WaitGroup
	ctx     context.Context // ends with Close
	cancel  context.CancelFunc
}

// NewRunner returns a runner whose commands start at site with those variables, and
// with what they lack of a login's.
func NewRunner(site Site, variables []string) *Runner {
	ctx, cancel := context.WithCancel(context.Background())
	return &Runner{
		site: site, environment: loginEnvironment(variables), starting: make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1)),
		mark: markVariable + "=" + rand.Text(), ctx: ctx, cancel: cancel,
	}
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
	// Detached makes the context count only until the command has started.
	Detached bool
}

// Process is a command that has been started. Its owner must call Close.
type Process struct {
	PID    int // as other commands know it
	Stdin  *Input
	Stdout *Output
	Stderr *Output // nil in a terminal

	// share is held until the process's last pipe is closed, and buffers until Close.
	share, buffers *registry.Share

	child     Child
	terminal  *os.File
	recording *record.Terminal // nil unless the terminal is recorded
	family    tree             // a copy, since a tree is not safe for concurrent use
	stop      context.CancelFunc
	exited    chan struct{} // the command itself has ended
	done      chan struct{} // and so has its tree, if that was to be ended
	exit      api.Exit
}

// Start runs a command, in its caller's turn. Its tree is ended if ctx ends, its
// timeout passes or the runner closes before the command has exited.
func (r *Runner) Start(ctx context.Context, command Command) (*Process, error) {
	share, err := registry.Hold(ctx, commandCost)
	if err != nil {
		return nil, err
	}
	buffers, _ := registry.Hold(ctx, registry.Cost{}) // granted at once
	p := &Process{share: share, buffers: buffers, exited: make(chan struct{}), done: make(chan struct{})}
	mark := r.mark + "." + rand.Text()
	if err := r.launch(ctx, p, command, mark); err != nil {
		share.Release()
		buffers.Release()
		return nil, err
	}
	if command.Detached {
		ctx = context.Background()
	}
	p.PID = p.child.PID
	family := newTree(p.child.HostPID, mark, p.terminal != nil, &r.hurried)
	p.family = *family
	ctx, p.stop = context.WithCancel(ctx)
	go func() {
		p.exit = p.child.Wait()
		close(p.exited)
	}()
	go r.supervise(ctx, p, family, command)
	return p, nil
}

func (r *Runner) launch(ctx context.Context, p *Process, command Command, mark string) error {
	// Taking turns keeps one identity's thousand starts from coming before another's one.
	turn, err := registry.Work(ctx, startCost)
	if err != nil {
		return err
	}
	defer turn.Release()
	leave, err := budget.TabOf(ctx).Turn(ctx)
	if err != nil {
		return err
	}
	defer leave()
	r.starting <- struct{}{}
	defer func() { <-r.starting }()

	cmd, err := r.prepare(command, mark)
	if err != nil {
		return err
	}
	if err := r.admit(ctx); err != nil {
		return err
	}
	if command.Terminal != nil {
		err = r.startRecorded(ctx, p, cmd, command)
	} else {
		err = p.startWithPipes(r.site, cmd)
	}
	if err != nil {
		r.running.Done()
		return startError(command.Argv[0], err)
	}
	return nil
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

func (r *Runner) supervise(ctx context.Context, p *Process, family *tree, command Command) {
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
			r.hangUp(p)
		}
	case <-r.ctx.Done():
	}
	if timedOut || !p.hasExited() {
		family.terminate()
	}
	<-p.exited
	p.exit.TimedOut = timedOut
	p.Stdin.close()
	p.Stdout.finish()
	p.Stderr.finish()
	close(p.done)
}

// hangUp closes the terminal, as sshd does when a session ends. The system then
// sends SIGHUP. If the command itself outlasts that, it alone is killed.
func (r *Runner) hangUp(p *Process) {
	if p.hasExited() { // its last output is still to be read
		return
	}
	_ = p.terminal.Close()
	select {
	case <-p.exited:
	case <-r.ctx.Done():
	case <-time.After(terminationGrace):
		p.child.Kill()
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

// Ended is closed when Wait would return.
func (p *Process) Ended() <-chan struct{} { return p.done }

// Stop begins to end the tree, unless the command has exited.
func (p *Process) Stop() { p.stop() }

// Close stops the command and waits for it. Nothing may still read its output.
func (p *Process) Close() {
	p.stop()
	<-p.done
	p.buffers.Release()
	switch {
	case p.terminal != nil:
		_ = p.terminal.Close() // hangs up on background jobs, as closing a window does
		p.recording.Close()
		p.share.Release()
	case p.Stdout.ended && p.Stderr.ended:
		p.abandonPipes()
	default: // background jobs have them, and count as the command did
		go p.abandonPipes()
	}
}

func (p *Process) abandonPipes() {
	var stderr sync.WaitGroup
	stderr.Go(p.Stderr.abandon)
	p.Stdout.abandon()
	stderr.Wait()
	p.share.Release()
}

func (p *Process) startWithPipes(site Site, cmd *exec.Cmd) error {
	var readers, writers [3]*os.File
	var err error
	for i := 0; i < len(readers) && err == nil; i++ {
		readers[i], writers[i], err = os.Pipe()
	}
	if err == nil {
		cmd.Stdin, cmd.Stdout, cmd.Stderr = readers[0], writers[1], writers[2]
		cmd.SysProcAttr = isolation()
		p.child, err = site.Start(cmd)
	}
	closeAll(readers[0], writers[1], writers[2])
	if err != nil {
		closeAll(writers[0], readers[1], readers[2])
		return err
	}
	p.Stdin, p.Stdout, p.Stderr = newInput(writers[0], false), p.newOutput(readers[1]), p.newOutput(readers[2])
	return nil
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close() // nil is safe
	}
}

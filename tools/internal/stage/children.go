package stage

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	stopGrace    = 15 * time.Second
	logTailLines = 15
)

// children are the long-running processes, each with a log of its own.
type children struct {
	logFolder string
	started   []child
	failures  chan error // holds why the first one ended
}

type child struct {
	name    string
	process *os.Process
	spared  *atomic.Bool
	ended   chan struct{}
}

func newChildren(logFolder string) *children {
	return &children{logFolder: logFolder, failures: make(chan error, 1)}
}

func (c *children) start(name string, command *exec.Cmd) error {
	log, err := os.OpenFile(filepath.Join(c.logFolder, name+".log"), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, childAttributes()
	if err := command.Start(); err != nil {
		return err
	}
	ended, spared := make(chan struct{}), new(atomic.Bool)
	c.started = append(c.started, child{name, command.Process, spared, ended})
	go func() {
		defer close(ended)
		_ = command.Wait() // ProcessState says how
		if spared.Load() {
			return
		}
		select {
		case c.failures <- fmt.Errorf("%s ended (%s). Its log, %s, ends:\n%s", name, command.ProcessState, log.Name(), tail(log.Name())):
		default:
		}
	}()
	return nil
}

func (c *children) spare(name string) (pid int) {
	for _, child := range c.started {
		if child.name == name {
			child.spared.Store(true)
			pid = child.process.Pid
		}
	}
	return pid
}

func tail(file string) string {
	text, _ := os.ReadFile(file)
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return strings.Join(lines[max(len(lines)-logTailLines, 0):], "\n")
}

// wait returns nil when ctx ends, or an error when a child does.
func (c *children) wait(ctx context.Context) error {
	select {
	case err := <-c.failures:
		return err
	case <-ctx.Done():
		return nil
	}
}

// stop ends the newest child first, so workers leave before their head.
func (c *children) stop() {
	for _, child := range slices.Backward(c.started) {
		if child.process.Signal(syscall.SIGTERM) == nil {
			select {
			case <-child.ended:
			case <-time.After(stopGrace):
			}
		}
		_ = child.process.Kill() // fails if it has ended
		<-child.ended
	}
}

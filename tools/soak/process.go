//go:build unix

package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

// process is a program that is started again after each end. Only the goroutine
// that runs the rounds calls its methods.
type process struct {
	name string
	// command returns the next run, and the transport that it will use.
	command func(life int) (command *exec.Cmd, transport string, err error)
	fleet   *fleet

	life    int
	started time.Time
	running *run
}

type run struct {
	*exec.Cmd
	ended    chan struct{} // closed once its journal has been read to the end
	expected atomic.Bool
}

func (p *process) logPath() string { return filepath.Join(p.fleet.folder, p.name+".log") }

func (p *process) start() error {
	p.life++
	command, transport, err := p.command(p.life)
	if err != nil {
		return err
	}
	log, err := os.OpenFile(p.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	fmt.Fprintln(log, time.Now().Format(time.TimeOnly), "start", p.life, transport)
	lines, journalEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer journalEnd.Close()
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, childAttributes()
	if transport != "" {
		command.Stdout = journalEnd
	}
	if err := command.Start(); err != nil {
		_ = lines.Close()
		return err
	}
	r := &run{Cmd: command, ended: make(chan struct{})}
	p.running, p.started = r, time.Now()
	go func() {
		defer close(r.ended)
		defer lines.Close()
		for scanner := bufio.NewScanner(lines); scanner.Scan(); {
			p.fleet.ledger.record(source{p.name, transport}, scanner.Text())
		}
		if _ = r.Wait(); !r.expected.Load() {
			p.fleet.fail(fmt.Errorf("%s ended by itself (%s): see %s", p.name, r.ProcessState, p.logPath()))
		}
	}()
	return nil
}

// signal ignores the error of a process that has ended, which start reports.
func (p *process) signal(s syscall.Signal) { _ = p.running.Process.Signal(s) }

func (p *process) kill() {
	if p.running == nil {
		return
	}
	p.running.expected.Store(true)
	p.signal(syscall.SIGKILL)
	<-p.running.ended
	p.fleet.ledger.killed(p.name)
}

// terminate asks the process to drain. One that will not is left running, with
// its calls open in the ledger.
func (p *process) terminate() error {
	p.running.expected.Store(true)
	p.signal(syscall.SIGTERM)
	select {
	case <-p.running.ended:
	case <-time.After(p.fleet.hang):
		return fmt.Errorf("%s did not end within %v of SIGTERM: see %s", p.name, p.fleet.hang, p.logPath())
	}
	if !p.running.ProcessState.Success() {
		return fmt.Errorf("%s ended badly on SIGTERM (%s): see %s", p.name, p.running.ProcessState, p.logPath())
	}
	return nil
}

// dumpGoroutines ends every process of ours with its stacks in its log.
func (f *fleet) dumpGoroutines() {
	for _, p := range slices.Concat(f.callers, f.workers, f.headProcesses()) {
		p.signal(syscall.SIGSTOP) // or the first to end would release the others
	}
	for _, p := range slices.Concat(f.headProcesses(), f.callers, f.workers) {
		p.running.expected.Store(true)
		p.signal(syscall.SIGQUIT)
		p.signal(syscall.SIGCONT)
		<-p.running.ended
	}
}

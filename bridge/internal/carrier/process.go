package carrier

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// exitGrace is how long a child has to exit by itself once its input has ended.
const exitGrace = 2 * time.Second

// process is a child, read and written as a stream.
type process struct {
	command       *exec.Cmd
	input, output *os.File
	exited        chan struct{}
}

func startProcess(argv []string, dir string, logger *slog.Logger) (*process, error) {
	command := exec.Command(argv[0], argv[1:]...)
	command.Dir = dir
	// ALKNET_URL holds the bridge's token, which is not the child's.
	command.Env = slices.DeleteFunc(command.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "ALKNET_URL=") })
	command.Stderr = stderrLog{logger}
	command.WaitDelay = exitGrace
	ownGroup(command)

	// Pipes of our own: Wait closes those that exec makes, which could lose the last reply.
	childInput, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childInput.Close()
	output, childOutput, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	defer childOutput.Close()
	command.Stdin, command.Stdout = childInput, childOutput
	if err := command.Start(); err != nil {
		return nil, errors.Join(err, input.Close(), output.Close())
	}
	child := &process{command: command, input: input, output: output, exited: make(chan struct{})}
	go func() {
		_ = command.Wait()         // Read reports the state
		killGroup(command.Process) // what it left behind may hold the output open
		close(child.exited)
	}()
	return child, nil
}

func (p *process) Read(buffer []byte) (int, error) {
	n, err := p.output.Read(buffer)
	if errors.Is(err, io.EOF) && p.waitForExit() {
		err = fmt.Errorf("it ended with %s", p.command.ProcessState)
	}
	return n, err
}

func (p *process) Write(buffer []byte) (int, error) { return p.input.Write(buffer) }

func (p *process) Close() error {
	err := p.input.Close()
	if !p.waitForExit() {
		killGroup(p.command.Process)
		<-p.exited
	}
	return errors.Join(err, p.output.Close())
}

func (p *process) waitForExit() bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(exitGrace):
		return false
	}
}

// stderrLog passes a child's diagnostics through the logger, which quotes them.
type stderrLog struct{ logger *slog.Logger }

func (l stderrLog) Write(text []byte) (int, error) {
	for line := range bytes.Lines(text) {
		l.logger.Info("child process", "stderr", string(bytes.TrimRight(line, "\r\n")))
	}
	return len(text), nil
}

package process

import (
	"context"
	"io"
	"os/exec"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// unrecorded is the last thing that a terminal shows when its recording has failed.
const unrecorded = "\r\nalknet-worker: this terminal ends, since it can no longer be recorded: see the worker's log\r\n"

// startRecorded starts a command in a terminal, unless that should be recorded and cannot be.
func (r *Runner) startRecorded(ctx context.Context, p *Process, cmd *exec.Cmd, command Command) error {
	recording, err := r.Recordings.Begin(registry.Caller(ctx).ID, command.Argv, *command.Terminal)
	if shortage := resources.Shortage(err); shortage != nil {
		return shortage
	}
	if err != nil {
		return callproto.Errorf(api.CodeIO, "the worker records terminals, and cannot write this one's file: see its log, or run the command without a terminal")
	}
	if err := p.startInTerminal(r.site, cmd, *command.Terminal, command.Modes); err != nil {
		recording.Discard()
		return err
	}
	p.recording, p.Stdout.recording, p.Stdout.stop = recording, recording, p.Stop
	return nil
}

// Read fails only with io.EOF. Nobody is shown what should have been recorded and was not.
func (o *Output) Read(p []byte) (int, error) {
	if o.cutOff {
		return 0, io.EOF
	}
	n, err := o.read(p)
	if o.recording.Output(p[:n]) != nil {
		o.cutOff = true
		o.stop()
		return copy(p, unrecorded), nil
	}
	return n, err
}

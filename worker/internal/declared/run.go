package declared

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// maxAnswer fits a default frame even if JSON spends six bytes on each byte.
	maxAnswer = 8 << 20
	// What an error keeps of each output.
	maxStdout, maxStderr = 64 << 10, 4 << 10
)

type operation struct {
	name      string
	runner    *process.Runner
	workspace *workspace.Workspace
	command   process.Command
	text      bool // an answer is a string, not JSON to pass on
}

var errUnsubscribed = errors.New("the subscriber has left")

func (op *operation) call(ctx context.Context, input json.RawMessage) (json.RawMessage, error) {
	var stdout []byte
	var allowance *process.Allowance
	err := op.run(ctx, input, (*process.Process).AllowanceForAnswer, func(granted *process.Allowance, pieces iter.Seq[[]byte]) error {
		allowance = granted
		meter := process.Meter{Grow: allowance.Grow}
		for piece := range pieces {
			size := len(stdout) + len(piece)
			if size > maxAnswer {
				return op.tooMuch()
			}
			if err := meter.Reach(size*3/2, maxAnswer*3/2); err != nil {
				return err
			}
			stdout = append(stdout, piece...)
		}
		return nil
	})
	if err == nil {
		err = allowance.GrowAnswer(op.answerMemory(stdout))
	}
	if err != nil {
		return nil, err
	}
	answer, err := op.answer(stdout)
	if answer == nil {
		answer = json.RawMessage("null")
	}
	return answer, err
}

func (op *operation) subscribe(ctx context.Context, input json.RawMessage) iter.Seq2[json.RawMessage, error] {
	return func(yield func(json.RawMessage, error) bool) {
		err := op.run(ctx, input, (*process.Process).AllowanceForStream, func(allowance *process.Allowance, pieces iter.Seq[[]byte]) error {
			return op.sendLines(pieces, &process.Meter{Grow: allowance.Grow}, yield)
		})
		if err != nil && !errors.Is(err, errUnsubscribed) {
			yield(nil, err)
		}
	}
}

// sendLines makes an item of each line. The meter pays for the longest.
func (op *operation) sendLines(pieces iter.Seq[[]byte], meter *process.Meter, yield func(json.RawMessage, error) bool) error {
	send := func(line []byte) error {
		memory := op.answerMemory(line)
		if err := meter.Reach(memory, memory); err != nil {
			return err
		}
		item, err := op.answer(bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")))
		if item != nil && !yield(item, nil) {
			return errUnsubscribed
		}
		return err
	}
	var line []byte
	for piece := range pieces {
		for part := range bytes.Lines(piece) {
			size := len(line) + len(part)
			if size > maxAnswer {
				return op.tooMuch()
			}
			if err := meter.Reach(size*3/2, maxAnswer*3/2); err != nil {
				return err
			}
			line = append(line, part...)
			if line[size-1] != '\n' {
				continue
			}
			if err := send(line); err != nil {
				return err
			}
			line = line[:0]
		}
	}
	if len(line) == 0 {
		return nil
	}
	return send(line)
}

// answerMemory returns what it takes to hold output and send it.
func (op *operation) answerMemory(output []byte) int {
	size := len(output)
	if op.text {
		size = resources.JSONSize(output)
	}
	return len(output) + resources.Sending*size
}

// run gives the command its input, and consume its stdout. If consume fails, the
// command is ended.
func (op *operation) run(
	ctx context.Context, input json.RawMessage,
	allow func(*process.Process, context.Context) *process.Allowance, consume func(*process.Allowance, iter.Seq[[]byte]) error,
) error {
	command := op.command
	if !filepath.IsAbs(command.Dir) {
		root, err := op.workspace.Root()
		if err != nil {
			return err
		}
		command.Dir = root.Abs(command.Dir)
	}
	if _, err := os.Stat(command.Dir); err != nil { // or the program would get the blame
		return callproto.Errorf(api.CodeCannotExecute, "the dir of %s cannot be used: %w", op.name, errors.Unwrap(err))
	}
	command.Env = map[string]string{"ALKNET_CALLER": registry.Caller(ctx).ID, "ALKNET_OPERATION": op.name}
	maps.Copy(command.Env, op.command.Env)
	line := jsontext.Value(slices.Clone(input))
	if line.Compact() != nil { // a call with no input
		line = jsontext.Value("null")
	}
	p, err := op.runner.Start(ctx, command)
	if err != nil {
		return err
	}
	defer p.Close()

	allowance := allow(p, ctx)
	stdout := &process.Capture{Limit: maxStdout, Meter: process.Meter{Grow: allowance.Grow}}
	stderr := &process.Capture{Limit: maxStderr, Meter: process.Meter{Grow: allowance.Grow}}
	var streams sync.WaitGroup
	streams.Go(func() { _, _ = p.Stdin.Write(ctx, append(line, '\n'), true) }) // a command need not read it
	streams.Go(func() { _, _ = io.Copy(stderr, p.Stderr) })
	err = consume(allowance, func(yield func([]byte) bool) {
		for piece := range p.Stdout.Pieces(0) {
			if _, err := stdout.Write(piece); err != nil || !yield(piece) { // it fails only if the call has ended
				return
			}
		}
	})
	if err != nil {
		p.Stop()
	}
	streams.Wait()

	switch exit := p.Wait(); {
	case errors.Is(err, errUnsubscribed):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	case exit.TimedOut:
		return failure(exit, stdout, stderr, callproto.Errorf(callproto.CodeTimeout, "%s was ended after its timeout of %v", op.name, command.Timeout))
	case err == nil && exit.ExitCode != 0:
		return failure(exit, stdout, stderr, callproto.Errorf(api.CodeCommandFailed, "the command of %s exited with status %d", op.name, exit.ExitCode))
	}
	return err
}

// failure adds what the command said to its error.
func failure(exit api.Exit, stdout, stderr *process.Capture, err *callproto.Error) error {
	text := func(output *process.Capture) string {
		kept, _ := output.Result()
		return strings.TrimSpace(strings.ToValidUTF8(string(kept), "\uFFFD"))
	}
	said := text(stderr)
	if said != "" {
		err.Message += ": " + said
	}
	err.Details, _ = json.Marshal(struct {
		api.Exit
		Stdout string `json:"stdout"`
		Stderr string `json:"stderr"`
	}{exit, text(stdout), said}) // plain fields always encode
	return err
}

// answer turns output into a result or an item. Blank JSON is neither, and gives nil.
func (op *operation) answer(output []byte) (json.RawMessage, error) {
	output = bytes.TrimPrefix(output, []byte("\uFEFF"))
	switch {
	case !utf8.Valid(output):
		return nil, callproto.Errorf(api.CodeBadOutput, "the command of %s printed %.80q, which is not UTF-8: have it print UTF-8, or base64", op.name, output)
	case op.text:
		return jsontext.AppendQuote(nil, output)
	case len(bytes.TrimSpace(output)) == 0:
		return nil, nil
	}
	value := jsontext.Value(slices.Clone(output))
	if !value.IsValid() || value.Compact() != nil {
		return nil, callproto.Errorf(api.CodeBadOutput,
			`the command of %s printed %.80q, which is not one JSON value: have it log to stderr, or declare output = "text"`, op.name, output)
	}
	return json.RawMessage(value), nil
}

func (op *operation) tooMuch() error {
	return callproto.Errorf(api.CodeBadOutput,
		"the command of %s printed over %d MiB for one answer: make it a subscription of shorter lines", op.name, maxAnswer>>20)
}

package declared

import (
	"bufio"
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
	err := op.run(ctx, input, func(output io.Reader) error {
		if stdout, _ = io.ReadAll(io.LimitReader(output, maxAnswer+1)); len(stdout) > maxAnswer {
			return op.tooMuch()
		}
		return nil
	})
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
		err := op.run(ctx, input, func(output io.Reader) error {
			lines := bufio.NewScanner(output)
			for lines.Buffer(nil, maxAnswer); lines.Scan(); {
				if item, err := op.answer(lines.Bytes()); err != nil {
					return err
				} else if item != nil && !yield(item, nil) {
					return errUnsubscribed
				}
			}
			if lines.Err() != nil {
				return op.tooMuch()
			}
			return nil
		})
		if err != nil && !errors.Is(err, errUnsubscribed) {
			yield(nil, err)
		}
	}
}

// run gives the command its input, and consume its stdout. If consume fails, the
// command is ended.
func (op *operation) run(ctx context.Context, input json.RawMessage, consume func(io.Reader) error) error {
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

	stdout, stderr := &process.Capture{Limit: maxStdout}, &process.Capture{Limit: maxStderr}
	var streams sync.WaitGroup
	streams.Go(func() { _, _ = p.Stdin.Write(ctx, append(line, '\n'), true) }) // a command need not read it
	streams.Go(func() { _, _ = io.Copy(stderr, p.Stderr) })
	if err = consume(io.TeeReader(p.Stdout, stdout)); err != nil {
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

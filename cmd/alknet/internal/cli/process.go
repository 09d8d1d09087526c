package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Input read while a write is under way goes out as one, which keeps a pipe
// fast over a long round trip.
const (
	stdinReadSize  = 64 << 10
	stdinReadAhead = 8
)

// process joins a process on a node to this one's streams, signals and terminal.
type process struct {
	app    *app
	client *client.Client
	node   string
}

// run returns the process's exit code as an [exitCode], or why there is none.
func (p *process) run(parent context.Context, spawn api.SpawnInput) error {
	ctx, fail := context.WithCancelCause(parent)
	defer fail(nil)
	if spawn.Terminal != nil && spawn.OpenStdin && isTerminal(p.app.stdin) {
		restore, err := p.app.rawTerminal()
		if err != nil {
			return err
		}
		defer restore()
		context.AfterFunc(ctx, restore) // in case stdout is stuck
	}
	started := false
	for item, err := range client.Subscribe[api.SpawnItem](ctx, p.client, "/"+p.node+api.OpSpawn, spawn) {
		if err != nil {
			if ctx.Err() != nil && parent.Err() == nil {
				return mayHaveRun(context.Cause(ctx))
			}
			if !started && callproto.CodeOf(err) == callproto.CodeOverloaded {
				return err
			}
			return mayHaveRun(err)
		}
		switch item.Type {
		case api.SpawnStart:
			started = true
			p.attach(ctx, fail, item.ID, spawn)
		case api.SpawnStdout:
			err = writeDecoded(p.app.stdout, item)
		case api.SpawnStderr:
			err = writeDecoded(p.app.stderr, item)
		case api.SpawnExit:
			return exitOf(item)
		}
		if err != nil {
			return err
		}
	}
	return errNoExit
}

// mayHaveRun takes back an error's promise that a retry is safe. That holds for
// a subscription or one write to stdin, but not for the command behind them.
func mayHaveRun(err error) error {
	remote, ok := errors.AsType[*callproto.Error](err)
	if !ok || !remote.Retryable {
		return err
	}
	final := *remote
	final.Retryable = false
	return &final
}

var errNoExit = errors.New("the node did not say how the command ended")

func exitOf(item api.SpawnItem) error {
	switch {
	case item.ExitCode == nil:
		return errNoExit
	case *item.ExitCode < 0 || *item.ExitCode > 255:
		return exitCode(255) // Unix would keep the low byte, and 256 would read as success
	}
	return exitCode(*item.ExitCode)
}

func writeDecoded(w io.Writer, item api.SpawnItem) error {
	data, err := api.Decode(item.Data, item.Encoding)
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}

// attach starts passing on input, Ctrl-C and the terminal's size, until ctx ends.
func (p *process) attach(ctx context.Context, fail context.CancelCauseFunc, id string, spawn api.SpawnInput) {
	send := func(op string, input any) bool {
		_, err := client.Call[api.Done](ctx, p.client, "/"+p.node+op, input)
		if code := callproto.CodeOf(err); err != nil && code != api.CodeStdinClosed && code != api.CodeProcessNotFound {
			fail(err) // otherwise the process would wait for ever
		}
		return err == nil
	}
	interrupt := func() { go send(api.OpSignal, api.SignalInput{ID: id, Signal: "SIGINT"}) }
	p.app.interrupts.forward.Store(&interrupt)
	if spawn.Terminal != nil {
		go p.app.followSize(ctx, *spawn.Terminal, func(size api.Terminal) {
			send(api.OpResize, api.ResizeInput{ID: id, Terminal: size})
		})
	}
	if !spawn.OpenStdin {
		return
	}
	chunks := make(chan []byte, stdinReadAhead)
	go func() {
		if err := readChunks(ctx, p.app.stdin, chunks); err != nil {
			fail(fmt.Errorf("cannot read standard input: %w", err)) // a cut input must not pass for a whole one
		}
	}()
	go writeChunks(ctx, chunks, func(data []byte, last bool) bool {
		text, encoding := api.Encode(data)
		return send(api.OpWrite, api.WriteInput{ID: id, Data: text, Encoding: encoding, EOF: last})
	})
}

// readChunks closes chunks at the end of r, and only then.
func readChunks(ctx context.Context, r io.Reader, chunks chan<- []byte) error {
	buffer := make([]byte, stdinReadSize)
	for {
		n, err := r.Read(buffer)
		if n > 0 {
			select {
			case chunks <- bytes.Clone(buffer[:n]):
			case <-ctx.Done():
				return nil
			}
		}
		// nohup leaves a stdin that is not open for reading.
		if errors.Is(err, io.EOF) || errors.Is(err, syscall.EBADF) {
			close(chunks)
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// writeChunks passes on all that is waiting, until write returns false.
func writeChunks(ctx context.Context, chunks <-chan []byte, write func(data []byte, last bool) bool) {
	for {
		select {
		case <-ctx.Done():
			return
		case data, more := <-chunks:
			for range len(chunks) {
				data = append(data, <-chunks...)
			}
			if !write(data, !more) || !more {
				return
			}
		}
	}
}

package mcpwrap

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/version"
	"github.com/alknet-go/alknet/worker/internal/process"
)

const (
	// exitGrace is how long a server gets to exit by itself once its input has ended.
	exitGrace  = time.Second
	maxLogLine = 4096
	// lastWithHandshake is the last version of MCP that begins with "initialize".
	lastWithHandshake = "2025-11-25"
)

// A child is one run of the server.
type child struct {
	process *process.Process
	session *mcp.ClientSession
	ended   chan struct{} // the session has

	// The SDK never says when it has stopped reading, so it reads through a pipe.
	messages *io.PipeReader
	readers  sync.WaitGroup // of stdout and stderr; until they end, lastLine is theirs
	lastLine string
	listed   listedTools
}

// startChild greets a server in the older way first: some old ones never answer the
// newer greeting, while one that knows only the newer refuses the older at once.
func (s *Server) startChild(ctx context.Context) (*child, error) {
	c, err := s.startSpeaking(ctx, lastWithHandshake)
	if _, refused := errors.AsType[*jsonrpc.Error](err); refused {
		return s.startSpeaking(ctx, "")
	}
	return c, err
}

// startSpeaking asks for a version of MCP, or for the newest if that is empty.
func (s *Server) startSpeaking(ctx context.Context, protocol string) (*child, error) {
	started, err := s.runner.Start(context.WithoutCancel(ctx), process.Command{Argv: process.ShellCommand(s.command), Dir: s.config.Dir})
	if err != nil {
		return nil, err
	}
	messages, toSDK := io.Pipe()
	c := &child{process: started, ended: make(chan struct{}), messages: messages}
	c.readers.Go(func() { s.logErrors(c) })
	c.readers.Go(func() { toSDK.CloseWithError(s.passMessages(c, toSDK)) })
	mcpClient := mcp.NewClient(&mcp.Implementation{Name: "alknet-worker", Version: version.String()}, &mcp.ClientOptions{
		// No roots: offered an empty list, a server might drop the folders on its command line.
		Capabilities: &mcp.ClientCapabilities{},
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) {
			select {
			case s.changed <- struct{}{}:
			default:
			}
		},
	})
	c.session, err = mcpClient.Connect(ctx, &mcp.IOTransport{
		Reader: messages, Writer: input{started.Stdin}, MaxLineLength: callproto.Limits{}.WithDefaults().MaxFrame,
	}, &mcp.ClientSessionOptions{ProtocolVersion: protocol})
	if err != nil {
		return nil, fmt.Errorf("the command did not answer as an MCP server on its stdin and stdout (%w): %s", err, c.close())
	}
	go func() {
		_ = c.session.Wait() // close says how it ended
		close(c.ended)
	}()
	return c, nil
}

func (s *Server) logErrors(c *child) {
	lines := bufio.NewReaderSize(c.process.Stderr, maxLogLine)
	for {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		if text := strings.TrimSpace(string(line)); text != "" {
			c.lastLine = text
			s.logger.Info("the MCP server says", "line", text)
		}
	}
}

// close ends the server, and says how it ended.
func (c *child) close() string {
	defer time.AfterFunc(exitGrace, c.process.Stop).Stop()
	_ = input{c.process.Stdin}.Close()
	exit := c.process.Wait()
	if c.session != nil {
		_ = c.session.Close()
	}
	_ = c.messages.Close()
	c.readers.Wait()
	c.process.Close()
	if c.lastLine == "" {
		return fmt.Sprintf("it exited with status %d", exit.ExitCode)
	}
	return fmt.Sprintf("it exited with status %d, after saying %.300q", exit.ExitCode, c.lastLine)
}

// input writes without a context, since half a message would spoil the stream.
type input struct{ stdin *process.Input }

func (in input) Write(p []byte) (int, error) {
	return in.stdin.Write(context.Background(), p, false)
}

func (in input) Close() error {
	_, err := in.stdin.Write(context.Background(), nil, true)
	return err
}

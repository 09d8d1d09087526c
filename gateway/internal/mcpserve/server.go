// Package mcpserve offers a head's operations as MCP tools, over stdio or
// Streamable HTTP. It keeps no list of tools: every request asks the head.
package mcpserve

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/compact"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/program/version"
)

const (
	// announcePause gathers the changes of a fleet that is starting.
	announcePause = 250 * time.Millisecond

	instructions = "Each tool runs an operation on a remote machine. Its title is the operation's path, /node/service/op."
)

// Offer says which tools a client gets.
type Offer struct {
	// Globs, if any, narrow the operations to those whose paths match one.
	Globs []string
	// Compact gives a fixed dozen of tools in place of one for each operation.
	Compact bool
}

// A server serves one identity's tools, to any number of sessions.
type server struct {
	*mcp.Server
	client  *client.Client
	filter  core.Filter
	compact *compact.Tools // nil for the full list
	// newTab, if set, pays for what is kept between calls.
	newTab func() *core.Tab
	// openTab, if set, admits each call and list. With sessions, hanging up does not cancel one.
	openTab func(inputBytes int) (*core.Tab, error)

	life    context.Context // ends every call
	end     context.CancelFunc
	changed chan struct{}
	workers sync.WaitGroup
}

func newServer(ctx context.Context, c *client.Client, offer Offer) (*server, error) {
	filter, err := core.ParseFilter(offer.Globs)
	if err != nil {
		return nil, err
	}
	s := &server{client: c, filter: filter, changed: make(chan struct{}, 1)}
	s.life, s.end = context.WithCancel(ctx)
	advice := instructions
	if offer.Compact {
		advice = compact.Instructions
		s.compact = compact.New(s.life, compact.Config{Client: c, Filter: filter, NewTab: s.lastingTab, InputSchema: inputSchema})
	}
	s.Server = mcp.NewServer(&mcp.Implementation{Name: "alknet", Version: version.String()}, &mcp.ServerOptions{
		Instructions: advice,
		Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{ListChanged: true}},
	})
	s.AddReceivingMiddleware(s.intercept)
	if err := s.followNodes(); err != nil {
		s.end()
		return nil, err
	}
	s.workers.Go(s.announce)
	return s, nil
}

// close ends every call and session. It leaves the client open.
func (s *server) close() {
	s.end()
	for session := range s.Sessions() {
		_ = session.Close()
	}
	s.workers.Wait()
	if s.compact != nil {
		s.compact.Close()
	}
}

func (s *server) intercept(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		handling, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.life, cancel)()
		switch request := request.(type) {
		case *mcp.ListToolsRequest:
			tab, err := s.tabFor(0)
			if err != nil {
				return nil, err
			}
			defer closeOnceAnswered(ctx, tab)
			return s.listTools(handling, request, tab)
		case *mcp.CallToolRequest:
			tab, err := s.tabFor(len(request.Params.Arguments))
			if err != nil {
				return failed(err), nil
			}
			defer closeOnceAnswered(ctx, tab)
			return s.callTool(handling, request, tab)
		}
		return next(handling, method, request)
	}
}

// closeOnceAnswered relies on the SDK, which ends a request's context when it has written the result.
func closeOnceAnswered(request context.Context, tab *core.Tab) { context.AfterFunc(request, tab.Close) }

func (s *server) tabFor(inputBytes int) (tab *core.Tab, err error) {
	if s.openTab != nil {
		tab, err = s.openTab(inputBytes)
	}
	return tab, err
}

func (s *server) lastingTab() *core.Tab {
	if s.newTab == nil {
		return nil
	}
	return s.newTab()
}

// followNodes notes each change of nodes. An identity that may call nothing is
// refused the events, until its policy changes.
func (s *server) followNodes() error {
	events, err := s.client.Events(s.life, "node.*", "*")
	if err != nil && callproto.CodeOf(err) != callproto.CodeForbidden {
		return err
	}
	s.workers.Go(func() {
		for {
			if err == nil {
				for _, err = range events {
					if err == nil {
						s.noteChange()
					}
				}
			}
			pause := time.Second
			if callproto.CodeOf(err) == callproto.CodeForbidden {
				pause = time.Minute
			}
			if !s.pause(pause) {
				return
			}
			if events, err = s.client.Events(s.life, "node.*", "*"); err == nil {
				s.noteChange() // anything may have changed meanwhile
			}
		}
	})
	return nil
}

func (s *server) noteChange() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (s *server) announce() {
	// The SDK notifies sessions only when its own table, which nobody reads, changes.
	placeholder := &mcp.Tool{Name: "placeholder", InputSchema: object{"type": "object"}}
	for {
		select {
		case <-s.changed:
			s.AddTool(placeholder, nil)
			s.pause(announcePause)
		case <-s.life.Done():
			return
		}
	}
}

// pause reports whether the server is still alive after d.
func (s *server) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-s.life.Done():
		return false
	}
}

// ServeStdio serves one session until in ends or ctx does, and then returns nil.
func ServeStdio(ctx context.Context, c *client.Client, offer Offer, in io.Reader, out io.Writer) error {
	s, err := newServer(ctx, c, offer)
	if err != nil {
		return err
	}
	defer s.close()
	s.workers.Go(func() {
		select {
		case <-c.Done():
			s.end()
		case <-s.life.Done():
		}
	})
	err = s.Run(s.life, &mcp.IOTransport{
		Reader: io.NopCloser(in), Writer: keptOpen{out}, MaxLineLength: callproto.Limits{}.WithDefaults().MaxFrame,
	})
	if ctx.Err() != nil || errors.Is(err, io.EOF) {
		return nil
	}
	if errors.Is(err, context.Canceled) {
		return c.Err()
	}
	if err != nil {
		return fmt.Errorf("the MCP session ended (stdin must hold one JSON-RPC message a line): %w", err)
	}
	return nil
}

type keptOpen struct{ io.Writer }

func (keptOpen) Close() error { return nil }

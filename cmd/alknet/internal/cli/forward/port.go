package forward

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/errno"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

const (
	// patience is how long a new connection waits for a head or a node that is away.
	patience = 30 * time.Second
	pause    = 200 * time.Millisecond
	// repeatAfter keeps a page's many requests from each reporting the same failure.
	repeatAfter = 10 * time.Second
)

// Port is a route's local end.
type Port struct {
	Route     Route
	listeners []*net.TCPListener

	mu         sync.Mutex
	reported   string
	reportedAt time.Time
}

// Listen takes the port on both loopback addresses, since "localhost" may mean either.
func Listen(route Route) (*Port, error) {
	const triesForAFreePort = 10
	for tries := 1; ; tries++ {
		listeners, err := listenOnBoth(route.Local)
		switch {
		case err == nil:
			return &Port{Route: route, listeners: listeners}, nil
		case route.Local == 0 && tries < triesForAFreePort:
		case errno.Is(err, syscall.EADDRINUSE):
			return nil, fmt.Errorf("port %d is in use on this machine: %s", route.Local, route.otherPort())
		case errors.Is(err, os.ErrPermission):
			return nil, fmt.Errorf("you may not listen on port %d of this machine: %s", route.Local, route.otherPort())
		default:
			return nil, err
		}
	}
}

func (r Route) otherPort() string {
	return "write LOCAL:" + strings.TrimPrefix(r.Target(), "localhost:") + " with another port for LOCAL, or 0 for any free one"
}

func listenOnBoth(port int) ([]*net.TCPListener, error) {
	first, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		return nil, err
	}
	second, err := net.ListenTCP("tcp6", &net.TCPAddr{IP: net.IPv6loopback, Port: portOf(first)})
	switch {
	case err == nil:
		return []*net.TCPListener{first, second}, nil
	case errno.Is(err, syscall.EADDRINUSE):
		_ = first.Close()
		return nil, err
	}
	return []*net.TCPListener{first}, nil // this machine has no IPv6
}

func portOf(listener *net.TCPListener) int { return listener.Addr().(*net.TCPAddr).Port }

// Address returns what to connect to.
func (p *Port) Address() string { return "localhost:" + strconv.Itoa(portOf(p.listeners[0])) }

// Close stops listening.
func (p *Port) Close() {
	for _, listener := range p.listeners {
		_ = listener.Close()
	}
}

// Serve carries each connection to the node, until ctx ends. It then resets those
// that are open. A connection's failure goes to report, and costs no other.
func (p *Port) Serve(ctx context.Context, c *client.Client, node string, report func(error)) {
	context.AfterFunc(ctx, p.Close)
	tell := func(err error) {
		if ctx.Err() == nil && p.isNews(err) {
			report(err)
		}
	}
	var running sync.WaitGroup
	for _, listener := range p.listeners {
		running.Go(func() {
			for ctx.Err() == nil {
				socket, err := listener.AcceptTCP()
				if err != nil { // such as a shortage of descriptors, which passes
					tell(err)
					wait(ctx)
					continue
				}
				running.Go(func() { p.carry(ctx, c, node, socket, tell) })
			}
		})
	}
	running.Wait()
}

func (p *Port) carry(ctx context.Context, c *client.Client, node string, socket *net.TCPConn, tell func(error)) {
	conn, err := p.connect(ctx, c, node)
	for since := time.Now(); callproto.CodeOf(err) == callproto.CodeUnavailable && time.Since(since) < patience && wait(ctx); {
		tell(fmt.Errorf("waiting up to %s for the way to %s: %w", patience, node, err))
		conn, err = p.connect(ctx, c, node) // safe, since no byte has been sent
	}
	if err != nil {
		tell(err)
		streams.Reset(socket)
		return
	}
	err = streams.Splice(ctx, conn, socket)
	// A break at either end of the connection itself is that program's own business.
	if failure, coded := errors.AsType[*callproto.Error](err); coded && failure.Code != api.CodeConnectionLost {
		tell(err)
	}
}

func (p *Port) connect(ctx context.Context, c *client.Client, node string) (callproto.Conn, error) {
	stream, err := client.Open[[]byte, api.Connected](ctx, c, "/"+node+api.OpConnect, p.Route.Remote, client.Bulk())
	if err != nil {
		return nil, err
	}
	if _, err := stream.Receive(ctx); err != nil {
		stream.Close()
		return nil, err
	}
	return stream.Conn(), nil
}

func (p *Port) isNews(err error) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err.Error() == p.reported && time.Since(p.reportedAt) < repeatAfter {
		return false
	}
	p.reported, p.reportedAt = err.Error(), time.Now()
	return true
}

// wait pauses, and reports whether ctx is still going.
func wait(ctx context.Context) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// Package webconsole is `alknet console`: it serves the console's files on a loopback
// port, and carries the page's frames to the head under the CLI's own login.
//
// Anybody on the machine can reach the port, and so can any page in a browser. They
// get no more than the files, which hold no secret. The head is dialled only for a
// WebSocket whose first frame has the link's secret. There is no cookie, since a browser
// would send one to every port of the host.
package webconsole

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/alknet-go/alknet/web"
)

const (
	// strangerTimeout bounds each wait for a peer that has not shown the secret.
	strangerTimeout = 10 * time.Second
	maxHeaderBytes  = 256 << 10 // it must fit the cookies of every other server on this host

	// servedModule takes the place of the console's own, to tell the page who serves it.
	servedPath   = "/console/served.js"
	servedModule = "export const servedByCli = true;\n"
)

// Server is the loopback port.
type Server struct {
	head     *Head
	listener net.Listener
	secret   string

	entered     chan struct{}
	markEntered func()
	// relays is read-held by each running relay, so that Serve can wait for them.
	relays sync.RWMutex
}

// Listen binds a loopback port, or any free one for 0. Serve closes it.
func Listen(port uint16, head *Head) (*Server, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:"+strconv.Itoa(int(port)))
	if err != nil {
		return nil, fmt.Errorf("%w: give --port another number, or leave it out", err)
	}
	s := &Server{head: head, listener: listener, secret: rand.Text(), entered: make(chan struct{})}
	s.markEntered = sync.OnceFunc(func() { close(s.entered) })
	return s, nil
}

// Link returns the address to open. Its secret is in the fragment, which a browser sends nowhere.
func (s *Server) Link() string { return "http://" + s.host() + "/#token=" + s.secret }

// host is spelt as a browser spells it, without the scheme's own port.
func (s *Server) host() string {
	if address := s.listener.Addr().String(); address != "127.0.0.1:80" {
		return address
	}
	return "127.0.0.1"
}

// Serve returns when ctx has ended, and with it every page's connection to the head.
func (s *Server) Serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	server := &http.Server{
		Handler:     http.HandlerFunc(s.route),
		ReadTimeout: strangerTimeout, WriteTimeout: strangerTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:    slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	err := server.Serve(s.listener)
	if errors.Is(err, http.ErrServerClosed) {
		err = ctx.Err()
	}
	cancel()
	s.relays.Lock() // for good, so that none starts later
	return err
}

func (s *Server) route(w http.ResponseWriter, r *http.Request) {
	origin := r.Header.Get("Origin")
	switch {
	case r.Host != s.host():
		// A stranger's name that resolves to this machine would make the port that stranger's origin.
		http.Error(w, "This port answers only as "+s.host()+": open the link that alknet console printed.", http.StatusForbidden)
	case origin != "" && origin != "http://"+s.host():
		http.Error(w, "No other page may use this port.", http.StatusForbidden)
	case r.URL.Path == "/alknet":
		s.serveWebSocket(w, r)
	case r.URL.Path == servedPath:
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = io.WriteString(w, servedModule)
	default:
		web.Handler().ServeHTTP(w, r)
	}
}

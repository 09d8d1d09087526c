// Package core is the machinery of package transport: the listeners, the dialers
// and the login of each transport.
package core

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// ServerConfig is documented at transport.ServerConfig.
type ServerConfig struct {
	Addr               string
	Listener           net.Listener
	UnixPath           string
	HostKey            ed25519.PrivateKey
	CertFile, KeyFile  string
	Certificate        func(*tls.ClientHelloInfo) *tls.Certificate
	SelfSignedFile     string
	BehindProxy        bool
	Origins            []string
	Identities         auth.IdentityProvider
	Handler            http.Handler
	Accept             func(io.ReadWriteCloser, auth.Login) // always with a *pipe.Conn
	ServeSSH           func(auth.Login, ssh.Conn, <-chan ssh.NewChannel, <-chan *ssh.Request)
	KnownAs            []string
	NoReplayableTokens bool
	Enroll             func(Enrollment) error
	OnLogin            func(Attempt)
	Limits             callproto.Limits
	Logger             *slog.Logger
}

// Check returns the first fault in Origins, CertFile and KeyFile.
func (c ServerConfig) Check() error {
	if _, err := parseOrigins(c.Origins); err != nil {
		return err
	}
	if _, err := parseKnownAs(c.KnownAs); err != nil {
		return err
	}
	if c.CertFile == "" && c.KeyFile == "" {
		return nil
	}
	return (&issuedCertificate{certFile: c.CertFile, keyFile: c.KeyFile}).loadLocked()
}

// Server accepts connections on every transport.
type Server struct {
	config       ServerConfig
	origins      origins
	knownAs      []string
	certificates *certificates
	tls          *tls.Config
	hostSigner   ssh.Signer
	lobby        *lobby
	queued       chan net.Conn // waiting for the lobby
	failures     *failures

	addr      string
	listeners []net.Listener
	http      *httpServer
	quic      *quicServer // nil without Addr

	// closed ends with Close, and takes along every connection not handed over.
	closed     context.Context //nolint:containedctx // the server's lifetime
	markClosed context.CancelFunc
	goroutines sync.WaitGroup

	mu      sync.RWMutex // read-held across Accept, so that none follows StopAccepting
	stopped bool
}

// Listen binds the configured addresses and starts accepting.
func Listen(config ServerConfig) (*Server, error) {
	s, err := newServer(config)
	if err != nil {
		if config.Listener != nil {
			_ = config.Listener.Close()
		}
		return nil, err
	}
	if err = s.bind(); err == nil {
		s.tls, err = s.tlsForTCP()
	}
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	s.goroutines.Go(s.http.serve)
	s.goroutines.Go(s.serveSockets)
	return s, nil
}

func newServer(config ServerConfig) (*Server, error) {
	switch {
	case len(config.HostKey) != ed25519.PrivateKeySize:
		return nil, errors.New("transport: HostKey must be an Ed25519 private key")
	case config.Identities == nil || config.Accept == nil:
		return nil, errors.New("transport: Identities and Accept are required")
	case config.Addr == "" && config.Listener == nil && config.UnixPath == "":
		return nil, errors.New("transport: nothing to listen on: set Addr, Listener or UnixPath")
	case config.Addr != "" && config.Listener != nil:
		return nil, errors.New("both an address and a Listener are given to listen on: leave one out")
	}
	config.Limits = config.Limits.WithDefaults()
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Server{config: config, lobby: newLobby(config.Limits), failures: newFailures(config.Limits.MaxAuthFailures)}
	s.queued = make(chan net.Conn, maxQueued)
	var err error
	if s.origins, err = parseOrigins(config.Origins); err != nil {
		return nil, err
	}
	if s.knownAs, err = parseKnownAs(config.KnownAs); err != nil {
		return nil, err
	}
	if s.certificates, err = newCertificates(config); err != nil {
		return nil, err
	}
	if s.hostSigner, err = ssh.NewSignerFromKey(config.HostKey); err != nil {
		return nil, err
	}
	s.http = newHTTPServer(s)
	s.closed, s.markClosed = context.WithCancel(context.Background())
	return s, nil
}

// tlsForTCP needs the bound address, which the self-signed certificate names.
func (s *Server) tlsForTCP() (*tls.Config, error) {
	protocols := []string{alpnCall, alpnCallShort, alpnHTTP}
	if s.config.Certificate != nil {
		protocols = append(protocols, alpnACME)
	}
	if s.certificates.issued != nil {
		return s.certificates.serverConfig(nil, protocols...), nil
	}
	lasting, err := s.lastingCertificate(time.Now())
	return s.certificates.serverConfig(lasting, protocols...), err
}

// Addr returns the bound host:port or the Listener's address, or "" if there is
// only UnixPath.
func (s *Server) Addr() string { return s.addr }

// Pin returns the pin of the host key.
func (s *Server) Pin() string { return pinOf(s.hostSigner.PublicKey()) }

// StopAccepting refuses new connections. Established ones and running HTTP
// requests carry on. Accept is not called once it has returned.
func (s *Server) StopAccepting() {
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	for _, listener := range s.listeners {
		_ = listener.Close()
	}
	s.http.server.SetKeepAlivesEnabled(false)
	if s.quic != nil {
		_ = s.quic.listener.Close()
	}
}

func (s *Server) isStopped() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.stopped
}

// Close ends everything but the TCP, TLS, WebSocket and Unix connections that
// Accept was given, which are their owner's to close.
func (s *Server) Close() error {
	s.StopAccepting()
	s.markClosed()
	s.lobby.close()
	s.http.close()
	if s.quic != nil {
		s.quic.close()
	}
	s.goroutines.Wait()
	return nil
}

// handOver gives conn to its owner, or turns it away if the server has stopped.
func (s *Server) handOver(conn *pipe.Conn, login auth.Login) {
	s.mu.RLock()
	stopped := s.stopped
	if !stopped {
		s.report(Attempt{Transport: conn.Transport, Remote: conn.Remote, Login: login})
		s.config.Accept(conn, login)
	}
	s.mu.RUnlock()
	if stopped {
		TurnAway(conn, retryable.Unavailable("the head is shutting down: connect again"))
	}
}

// closeWithServer closes c when the server closes, unless stop is called first.
func (s *Server) closeWithServer(c io.Closer) (stop func() bool) {
	return context.AfterFunc(s.closed, func() { _ = c.Close() })
}

// Package head runs a head inside a Go program: the listeners, the router, the
// console and the HTTP, MCP and SSH gateways, all on one port.
//
// [Listen] starts one. [Head.Invite] admits workers and callers, [Head.Register]
// adds operations under /head, and [Head.Client] calls the workers.
package head

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/publiccert"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/router/cluster"
	"github.com/alknet-go/alknet/transport"
)

// Config configures a head. The zero value listens on 127.0.0.1:7420, stores
// nothing, and admits nobody until [Head.Invite] is called.
type Config struct {
	// State is a state folder, created if it is missing. It holds the host key and
	// the identities that alknet-head manages; its head.toml is not read. Without
	// one, the host key and invitations last as long as the Head.
	State string
	// HostKey and Identities each take the place of the state folder's.
	HostKey    ed25519.PrivateKey
	Identities auth.IdentityProvider

	// Listen is HOST:PORT, for TCP and UDP alike. Port 0 picks a free one.
	Listen string
	// Listener takes the place of Listen. It carries every transport but QUIC and
	// WebTransport, which need UDP. The head does TLS on it, and closes it, even
	// if [Listen] fails.
	Listener net.Listener
	// Unix is the path of a socket to listen on as well.
	Unix string
	// TLSCert and TLSKey are PEM files, for clients that trust a CA rather than
	// the pin. They are read again when they change.
	TLSCert, TLSKey string
	// ACME gets such a certificate from a public CA instead.
	ACME ACMEConfig
	// BehindProxy says that a proxy ends TLS: unencrypted connections are taken
	// from any address, and X-Forwarded-For and X-Forwarded-Host are believed.
	BehindProxy bool
	// Origins are the web pages that may connect besides the head's own, such as
	// "https://app.example.com" or "https://*.example.com".
	Origins []string
	// KnownAs are the addresses at which clients reach the head through a proxy, a
	// tunnel or a name in DNS: HOST:PORT, with a proxy's /PREFIX if there is one. A
	// client that cannot verify the pin signs its tokens for the address that it dials.
	KnownAs []string
	// NoReplayableTokens refuses the signed tokens of older clients, which name no
	// head, so that no other head can use one here.
	NoReplayableTokens bool
	// Handler serves the HTTP paths that the head does not. The head keeps / itself,
	// /alknet, /call, /client and /console with all below them, and /mcp,
	// /openapi.json, /metrics, /healthz and /readyz.
	//
	// Anyone who can reach the port can reach Handler, unless it calls [Authenticate].
	// Its pages share an origin with the console, and so can read the console's login.
	Handler http.Handler

	// Commands are run as nodes for as long as the head runs.
	Commands []Command
	Limits   callproto.Limits
	Cluster  ClusterConfig

	// Logger defaults to slog.Default.
	Logger *slog.Logger
	// Audit, if set, receives a line of JSON for each call that ends, and for each
	// login, enrolment and refusal.
	Audit io.Writer
	// AuditDetail adds the fields that operations' specs mark, such as a command line,
	// and gives a session one start and one end. It needs Audit.
	AuditDetail bool
	// NoMetrics turns off /metrics and the counting behind it.
	NoMetrics bool
}

// Head is a running head. It is safe for concurrent use.
type Head struct {
	config     Config
	identities identities
	logins     logins
	attendance attendance
	observers  observers
	router     *router.Router
	cluster    *cluster.Member // nil for a head on its own
	gateways   *gateways
	server     *transport.Server
	public     *publiccert.Keeper // nil without ACME
	own        ownConnection

	// stopRestarts lets the commands' current runs be their last.
	stopRestarts context.CancelFunc
	// hurry ends when Close is called, and cuts short a Shutdown's waits.
	hurry      context.Context
	startHurry context.CancelFunc
	stopping   chan struct{}
	stopOnce   sync.Once
	background sync.WaitGroup
}

// Listen starts a head, which runs until [Head.Shutdown] or [Head.Close].
func Listen(config Config) (*Head, error) {
	if config.Listener == nil {
		config.Listen = cmp.Or(config.Listen, state.DefaultAddress)
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	config.Limits = config.Limits.WithDefaults()
	h := &Head{config: config, observers: newObservers(config), stopping: make(chan struct{}), stopRestarts: func() {}}
	h.hurry, h.startHurry = context.WithCancel(context.Background())
	if err := h.start(); err != nil {
		_ = h.Close()
		if config.Listener != nil {
			_ = config.Listener.Close() // the failure may have come before the server took it
		}
		return nil, err
	}
	return h, nil
}

func (h *Head) start() error {
	config := h.config
	if config.AuditDetail && config.Audit == nil {
		return errors.New("head: Config.AuditDetail has no log to go to: set Config.Audit too")
	}
	hostKey, err := h.openIdentities()
	if err != nil {
		return err
	}
	routing := router.Config{Limits: config.Limits, Logger: config.Logger, Observe: h.observers.onCall(), ObserveDetail: h.observers.onDetail()}
	if err := h.startRouter(routing); err != nil {
		return err
	}
	if err := h.startSharing(); err != nil {
		return err
	}
	h.gateways = h.newGateways()
	server := transport.ServerConfig{
		Addr: config.Listen, Listener: config.Listener, UnixPath: config.Unix, HostKey: hostKey,
		CertFile: config.TLSCert, KeyFile: config.TLSKey, BehindProxy: config.BehindProxy, Origins: config.Origins,
		Identities: h.identities.atLogin(), Handler: h.routes(), Accept: h.accept, ServeSSH: h.serveSSH, OnLogin: h.observers.onLogin,
		KnownAs: config.KnownAs, NoReplayableTokens: config.NoReplayableTokens, Enroll: h.enroller(),
		Limits: config.Limits, Logger: config.Logger,
	}
	if err := h.setUpCertificates(&server); err != nil {
		return err
	}
	if h.server, err = transport.Listen(server); err != nil {
		return err
	}
	if h.public != nil {
		h.background.Go(h.keepPublicCertificate)
	}
	if config.State != "" && state.CheckAddress(h.Addr()) == nil {
		if err := state.Dir(config.State).RecordAddress(h.addressForURLs()); err != nil {
			config.Logger.Warn("cannot note the address in the state folder, so invite needs --addr", "cause", err)
		}
	}
	h.background.Go(h.followIdentities)
	h.background.Go(h.followAttendance)
	return h.startCommands()
}

// Addr returns the HOST:PORT that the head listens on, or its Listener's address.
func (h *Head) Addr() string { return h.server.Addr() }

// Pin returns the host key's fingerprint, as a join URL spells it.
func (h *Head) Pin() string { return h.server.Pin() }

// Shutdown refuses new connections and calls as retryable, and lets running
// calls finish until ctx ends. Then it stops the head as [Head.Close] does, but
// gives commands a few seconds to exit. It returns ctx's error if that cut the
// wait short.
func (h *Head) Shutdown(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(h.hurry, cancel)()
	h.stopRestarts()
	h.server.StopAccepting()
	h.leaveCluster()
	h.router.Drain(ctx)
	h.gateways.drain(ctx)
	err := ctx.Err()
	h.stop()
	return err
}

// Close fails the calls that are running, ends every connection and command, and
// returns when they have ended. It also hurries a Shutdown.
func (h *Head) Close() error {
	h.startHurry()
	h.stop()
	return nil
}

// stop copes with a head whose start failed part of the way.
func (h *Head) stop() {
	h.stopOnce.Do(func() {
		close(h.stopping)
		h.own.retire()
		h.stopRestarts()
		if h.server != nil {
			h.server.StopAccepting()
		}
		if h.router != nil {
			h.closeRouter() // before the transports, which carry its last words
		}
		if h.gateways != nil {
			h.gateways.close()
		}
		if h.server != nil {
			_ = h.server.Close()
		}
		h.background.Wait()
		if h.server != nil { // a head that could not listen may share its folder with one that does
			h.saveAttendance()
		}
		if h.identities.store != nil {
			h.identities.store.Close()
		}
		h.observers.close()
	})
}

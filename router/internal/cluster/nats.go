package cluster

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/internal/pipe"
)

type natsConn struct {
	*nats.Conn
	js       jetstream.JetStream
	tlsFirst bool // TLS begins before the server's greeting
}

func (c *Cluster) nats() *natsConn { return c.conn.Load() }

// listen subscribes to what other heads send outside a trunk.
func (c *Cluster) listen() error {
	for subject, handler := range map[string]nats.MsgHandler{
		c.subject("head", c.id):   c.accept,
		c.subject("roll", "call"): c.answerRoll,
		c.subject("roll", c.id):   c.hearRoll,
	} {
		if _, err := c.nats().Subscribe(subject, handler); err != nil {
			return fmt.Errorf("cannot subscribe on NATS: %w", err)
		}
	}
	return nil
}

// mendNATS does what the NATS client's own reconnecting does not.
func (c *Cluster) mendNATS() {
	switch conn := c.nats(); {
	case conn.IsClosed():
		c.replaceClosedNATS()
	case !conn.IsConnected() && c.config.wantsTLS() && time.Since(c.orderTried) > lease/2:
		c.tryOtherTLSOrder()
	}
}

// replaceClosedNATS is needed since the client closes for good at an error that it
// does not expect, such as a payload limit that was lowered.
func (c *Cluster) replaceClosedNATS() {
	closed := c.nats()
	err := c.dialNATS()
	if err == nil {
		err = c.resumeOnNewConnection()
	}
	if err == nil {
		c.logger.Warn("NATS closed the connection, and a new one takes its place", "cause", closed.LastError())
		c.redialFailure = ""
	} else if err.Error() != c.redialFailure {
		c.redialFailure = err.Error()
		c.logger.Warn("NATS closed the connection and refuses a new one; still trying", "cause", err)
	}
}

// tryOtherTLSOrder finds a server that has come up with another handshake_first
// than the connection was made for. A connection keeps its order for life.
func (c *Cluster) tryOtherTLSOrder() {
	defer func() { c.orderTried = time.Now() }()
	old := c.nats()
	options, err := c.natsOptions()
	if err != nil {
		return
	}
	if !old.tlsFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	conn, err := nats.Connect(c.config.URL, options...)
	switch {
	case err != nil: // the old connection keeps trying, and reports what it meets
	case old.IsConnected():
		conn.Close()
	case c.useNATS(conn, !old.tlsFirst) == nil:
		old.Close()
		_ = c.resumeOnNewConnection() // a failure closes the connection, so that it is replaced
	}
}

func (c *Cluster) resumeOnNewConnection() error {
	c.store.buckets.Store(nil)
	err := c.listen()
	if err != nil {
		c.nats().Close()
	}
	return err
}

// dialNATS sets up a connection that outlasts a server's absence.
func (c *Cluster) dialNATS() error {
	hosts, err := hostsOf(c.config.URL)
	if err != nil {
		return err
	}
	options, err := c.natsOptions()
	if err != nil {
		return err
	}
	tlsFirst := false
	conn, err := nats.Connect(c.config.URL, options...)
	if isDown(err) && c.config.wantsTLS() {
		// A server with handshake_first says nothing until the client begins TLS.
		other, otherErr := nats.Connect(c.config.URL, append(options, nats.TLSHandshakeFirst())...)
		if _, spokeFirst := errors.AsType[tls.RecordHeaderError](otherErr); !spokeFirst && !isDown(otherErr) {
			conn, err, tlsFirst = other, otherErr, true
		}
	}
	if isDown(err) {
		c.logger.Warn("cannot reach NATS; only this head's own nodes are served until it is there",
			"servers", hosts, "cause", err.Error()+c.config.silenceRemedy(err))
		conn, err = nats.Connect(c.config.URL, append(options, nats.RetryOnFailedConnect(true))...)
	}
	if err != nil {
		return fmt.Errorf("cannot join NATS at %s: %w%s", hosts, err, remedy(err))
	}
	return c.useNATS(conn, tlsFirst)
}

func (c *Cluster) useNATS(conn *nats.Conn, tlsFirst bool) error {
	js, err := jetstream.New(conn)
	if err != nil {
		conn.Close()
		return err
	}
	c.conn.Store(&natsConn{conn, js, tlsFirst})
	return nil
}

// socketDialer gives the NATS connection the same cheap system calls as the head's others.
type socketDialer struct{}

func (socketDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := net.DialTimeout(network, address, nats.DefaultTimeout)
	if err != nil {
		return nil, err
	}
	return pipe.NewSocket(conn), nil
}

func (c *Cluster) natsOptions() ([]nats.Option, error) {
	options, err := c.config.security()
	if err != nil {
		return nil, err
	}
	var refusal string // the last that was logged; callbacks run one at a time
	refused := func(_ *nats.Conn, err error) {
		if !isDown(err) && err.Error() != refusal {
			refusal = err.Error()
			c.logger.Warn("NATS reports a fault", "cause", refusal+remedy(err))
		}
	}
	connected := func(conn *nats.Conn) {
		refusal = ""
		c.logger.Info("connected to NATS", "server", conn.ConnectedAddr(), "cluster", c.config.Name, "head", c.id)
		c.renewNow.raise()
	}
	return append(options,
		nats.Name("alknet-head "+c.id),
		nats.SetCustomDialer(socketDialer{}),
		nats.CustomInboxPrefix(c.config.Name+".inbox"),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.ReconnectWait(beat/2), nats.ReconnectJitter(beat/4, beat/4),
		nats.ReconnectBufSize(-1), // a call that has been reported lost must not run later
		nats.PingInterval(2*beat), nats.MaxPingsOutstanding(2),
		nats.FlusherTimeout(lease/2), nats.ReconnectOnFlusherError(),
		nats.NoCallbacksAfterClientClose(),
		nats.ConnectHandler(connected), nats.ReconnectHandler(connected),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			c.logger.Warn("lost NATS; only this head's own nodes are served until it is back", "cause", err)
			c.cutTrunks(errOffline)
		}),
		nats.ReconnectErrHandler(refused),
		nats.ErrorHandler(func(conn *nats.Conn, _ *nats.Subscription, err error) { refused(conn, err) }),
	), nil
}

// wantsTLS reports whether the settings ask for TLS on a connection that is no WebSocket.
func (c *Config) wantsTLS() bool {
	urls := strings.ToLower(c.URL)
	return strings.Contains(urls, "tls://") || strings.Contains(urls, "nats://") && (c.CAFile != "" || c.CertFile != "")
}

// silenceRemedy is for a server that took the connection and then said nothing.
func (c *Config) silenceRemedy(err error) string {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "read" && failure.Timeout() && !c.wantsTLS() {
		return ": if the server has handshake_first, write tls:// in the URL"
	}
	return ""
}

// hostsOf checks a list of URLs, and returns it without any credentials.
func hostsOf(urls string) (string, error) {
	var hosts []string
	for text := range strings.SplitSeq(urls, ",") {
		parsed, err := url.Parse(strings.TrimSpace(text))
		if err != nil || parsed.Hostname() == "" || !slices.Contains([]string{"nats", "tls", "ws", "wss"}, parsed.Scheme) {
			// It is not quoted, since it may hold a password.
			return "", fmt.Errorf("NATS URL number %d is not valid: write nats://HOST:PORT or tls://HOST:PORT, "+
				"with commas between several, and percent-encode any password", len(hosts)+1)
		}
		hosts = append(hosts, parsed.Host)
	}
	return strings.Join(hosts, ","), nil
}

func (c *Config) security() (options []nats.Option, err error) {
	if (c.CertFile == "") != (c.KeyFile == "") {
		return nil, errors.New("a client certificate for NATS takes both --cluster-cert and --cluster-key")
	}
	if c.CertFile != "" {
		options = append(options, nats.ClientCert(c.CertFile, c.KeyFile))
	}
	if c.CAFile != "" {
		options = append(options, nats.RootCAs(c.CAFile))
	}
	if c.CredentialsFile == "" {
		return options, nil
	}
	text, err := os.ReadFile(c.CredentialsFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the NATS credentials: %w", err)
	}
	seed, err := nats.NkeyOptionFromSeed(c.CredentialsFile)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s is neither a .creds file nor a user's NKey seed: %w", c.CredentialsFile, err)
	case bytes.Contains(text, []byte("NATS USER JWT")):
		return append(options, nats.UserCredentials(c.CredentialsFile)), nil
	}
	return append(options, seed), nil
}

// isDown tells a server that is not there from one that turns this head away.
func isDown(err error) bool {
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Timeout() || (failure.Op != "remote error" && !errors.Is(err, nats.ErrTLS))
	}
	_, unresolved := errors.AsType[*net.DNSError](err)
	return unresolved || errors.Is(err, nats.ErrNoServers) || (errors.Is(err, io.EOF) && !errors.Is(err, nats.ErrTLS))
}

func remedy(err error) string {
	switch text := strings.ToLower(err.Error()); {
	case errors.Is(err, nats.ErrSecureConnWanted):
		return ": the server does not offer TLS, so give it a certificate, or use nats:// with no --cluster-ca or --cluster-cert"
	case strings.Contains(text, "authorization"), strings.Contains(text, "authentication"):
		return ": give USER:PASSWORD@ or TOKEN@ in the URL, or a file with --cluster-creds"
	case strings.Contains(text, "x509"):
		return ": name the server's CA with --cluster-ca, and use a host that its certificate names"
	case strings.Contains(text, "tls"):
		return ": if the server wants a client certificate, give --cluster-cert and --cluster-key"
	}
	return ""
}

package core

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"github.com/alknet-go/alknet/callproto"
)

// A window grows only as its data is read, so a stranger can fill no more than
// the initial one.
const (
	initialStreamWindow     = 128 << 10
	initialConnectionWindow = 192 << 10
	maxStreamWindow         = 6 << 20
	maxConnectionWindow     = 16 << 20
	maxStreams              = 256
	maxUniStreams           = 8 // HTTP/3 needs three
	// smallestPacket gets through tunnels that the default of 1280 does not.
	smallestPacket = 1200
	// So many runs of packets are read at once. A dialer hears only from one sender.
	headRuns, dialerRuns = 8, 2
)

// silenceBufferWarning stops quic-go from writing advice about UDP buffers to
// standard error. The environment is its only switch.
var silenceBufferWarning = sync.OnceFunc(func() {
	const name = "QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING"
	if _, set := os.LookupEnv(name); !set {
		_ = os.Setenv(name, "true")
	}
})

func quicConfig(limits callproto.Limits) *quic.Config {
	silenceBufferWarning()
	// Sending a keepalive restarts the idle timer, so the two add up.
	keepAlive := min(limits.PingInterval, limits.SilenceTimeout/4)
	return &quic.Config{
		HandshakeIdleTimeout:           limits.HandshakeTimeout / 2, // the whole handshake gets twice this
		KeepAlivePeriod:                keepAlive,
		MaxIdleTimeout:                 limits.SilenceTimeout - keepAlive,
		InitialStreamReceiveWindow:     initialStreamWindow,
		InitialConnectionReceiveWindow: initialConnectionWindow,
		MaxStreamReceiveWindow:         maxStreamWindow,
		MaxConnectionReceiveWindow:     maxConnectionWindow,
		MaxIncomingStreams:             maxStreams,
		MaxIncomingUniStreams:          maxUniStreams,
		InitialPacketSize:              smallestPacket,
		// WebTransport requires both.
		EnableDatagrams:                  true,
		EnableStreamResetPartialDelivery: true,
	}
}

// quicServer serves the UDP port: QUIC, and WebTransport where the ALPN is h3.
type quicServer struct {
	server       *Server
	transport    *quic.Transport
	listener     *quic.Listener
	webTransport *webtransport.Server
	handshakes   quicHandshakes
	conns        sync.WaitGroup
	acceptEnded  chan struct{}
}

func newQUICServer(s *Server, udp *net.UDPConn) (*quicServer, error) {
	// With the same key after a restart, the head can tell its old peers at once.
	resetKey, err := hkdf.Key(sha256.New, s.config.HostKey.Seed(), nil, "quic stateless reset "+s.addr, len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	q := &quicServer{server: s, acceptEnded: make(chan struct{})}
	q.handshakes = quicHandshakes{limit: s.config.Limits.MaxHandshakes, bySource: map[netip.Addr]int{}}
	q.webTransport = q.newWebTransportServer()
	q.transport = &quic.Transport{
		Conn: withRuns(udp, headRuns), StatelessResetKey: (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: q.handshakes.busy, ConnContext: q.handshakes.begin,
	}
	q.listener, err = q.transport.Listen(
		s.certificates.serverConfig(nil, alpnCall, alpnCallShort, http3.NextProtoH3), quicConfig(s.config.Limits))
	if err != nil {
		return nil, err
	}
	return q, nil
}

func (q *quicServer) serve() {
	defer close(q.acceptEnded)
	for {
		conn, err := q.listener.Accept(q.server.closed)
		if err != nil {
			return
		}
		q.conns.Go(func() { q.serveConn(conn) })
	}
}

// close lets every peer know before the socket goes.
func (q *quicServer) close() {
	<-q.acceptEnded
	q.conns.Wait()
	_ = q.webTransport.Close()
	_ = q.transport.Close()
	_ = q.transport.Conn.Close()
}

// serveConn lasts as long as conn does.
func (q *quicServer) serveConn(conn *quic.Conn) {
	s, closer := q.server, quicCloser{conn}
	defer closer.Close()
	defer s.closeWithServer(closer)()
	state := stateOf(conn.Context())
	state.seat = s.lobby.enter(sourceOf(addrPortOf(conn.RemoteAddr()).Addr()), closer)
	defer state.seat.leave()
	state.endHandshake()
	if conn.ConnectionState().TLS.NegotiatedProtocol == http3.NextProtoH3 {
		_ = q.webTransport.ServeQUICConn(conn)
		return
	}
	mux := streamMux[*quic.Stream]{conn, wrapQUICStream}
	first, err := mux.AcceptStream(conn.Context())
	if err != nil {
		return
	}
	token, err := readAuthFrame(first, s.config.Limits)
	s.admit(muxConn("quic", conn.RemoteAddr().String(), first, mux, closer), state.seat, state.seat.source, token, err)
	<-conn.Context().Done()
}

type quicCloser struct{ conn *quic.Conn }

func (c quicCloser) Close() error { return c.conn.CloseWithError(0, "") }

// quicHandshakes bounds the connections that are still in the TLS handshake.
// They cannot be closed from outside, so they cannot sit in the lobby.
type quicHandshakes struct {
	limit int

	mu       sync.Mutex
	bySource map[netip.Addr]int
	total    int
}

// quicState travels in a connection's context.
type quicState struct {
	endHandshake func()
	seat         *seat
	session      sync.Once // a connection carries one WebTransport session
}

type quicStateKey struct{}

func stateOf(ctx context.Context) *quicState {
	state, _ := ctx.Value(quicStateKey{}).(*quicState)
	return state
}

// busy makes newcomers prove their address, so forged ones cannot fill the table.
func (h *quicHandshakes) busy(net.Addr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.total >= h.limit/4
}

// begin keeps the second half of the table for sources that have no handshake yet.
func (h *quicHandshakes) begin(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	source := sourceOf(addrPortOf(client.RemoteAddr).Addr())
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.total >= h.limit || h.total >= h.limit/2 && h.bySource[source] > 0 {
		return nil, errors.New("too many handshakes")
	}
	h.total++
	h.bySource[source]++
	state := &quicState{endHandshake: sync.OnceFunc(func() { h.end(source) })}
	context.AfterFunc(ctx, state.endHandshake)
	return context.WithValue(ctx, quicStateKey{}, state), nil
}

func (h *quicHandshakes) end(source netip.Addr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.total--
	if h.bySource[source]--; h.bySource[source] == 0 {
		delete(h.bySource, source)
	}
}

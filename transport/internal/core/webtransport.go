package core

import (
	"context"
	"net/http"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

func (q *quicServer) newWebTransportServer() *webtransport.Server {
	return &webtransport.Server{
		H3: &http3.Server{
			Handler:        http.HandlerFunc(q.serveWebTransport),
			MaxHeaderBytes: q.server.config.Limits.MaxAuthFrame,
			ConnContext: func(ctx context.Context, conn *quic.Conn) context.Context {
				return context.WithValue(ctx, quicStateKey{}, stateOf(conn.Context()))
			},
		},
		// Safari needs all three.
		Config: &webtransport.Config{
			MaxIncomingStreams: maxStreams, MaxIncomingUniStreams: maxUniStreams, MaxIncomingData: maxConnectionWindow,
		},
		CheckOrigin: q.server.originAllowed,
	}
}

func (q *quicServer) serveWebTransport(w http.ResponseWriter, r *http.Request) {
	state := stateOf(r.Context())
	first := false
	state.session.Do(func() { first = true })
	switch {
	case r.Method != http.MethodConnect || !isEndpoint(r.URL.Path):
		writeJSON(w, http.StatusNotFound, callproto.Errorf(callproto.CodeNotFound, "HTTP/3 serves only WebTransport, at %s", endpointPath))
	case !q.server.originAllowed(r):
		refuseOrigin(w, r)
	case !first:
		writeJSON(w, http.StatusTooManyRequests, callproto.Errorf(callproto.CodeOverloaded, "open a connection for each session"))
	default:
		q.openSession(w, r, state.seat)
	}
}

func (q *quicServer) openSession(w http.ResponseWriter, r *http.Request, seat *seat) {
	s := q.server
	var login auth.Login
	token, inRequest := tokenOf(r)
	if inRequest {
		var refusal *callproto.Error
		if login, refusal = s.checkToken("wt", r.RemoteAddr, seat.source, token); refusal != nil {
			WriteRefusal(w, refusal)
			return
		}
		seat.stay() // its first stream shows only when it has something to say
	}
	session, err := q.webTransport.Upgrade(w, r)
	if err != nil {
		writeJSON(w, http.StatusBadRequest, callproto.Errorf(callproto.CodeInvalidInput, "%w", err))
		return
	}
	context.AfterFunc(session.Context(), seat.evict)
	mux := streamMux[*webtransport.Stream]{session, wrapWebTransportStream}
	first, err := mux.AcceptStream(session.Context())
	if err != nil {
		return
	}
	conn := muxConn("wt", r.RemoteAddr, first, mux, seat.conn)
	if !inRequest {
		token, err = readAuthFrame(first, s.config.Limits)
		s.admit(conn, seat, seat.source, token, err)
		return
	}
	if login, err = s.renew(login); err != nil {
		TurnAway(conn, refusalFor(err))
		return
	}
	seat.leave()
	s.handOver(conn, login)
}

func (d *dialer) dialWebTransport(ctx context.Context) (*pipe.Conn, error) {
	conn, err := d.connectQUIC(ctx, http3.NextProtoH3)
	if err != nil {
		return nil, err
	}
	closer := quicCloser{conn}
	// The library does not watch ctx while it waits for the response.
	stop := context.AfterFunc(ctx, func() { _ = closer.Close() })
	defer stop()
	session, err := d.requestSession(ctx, conn)
	if err != nil {
		_ = closer.Close()
		return nil, err
	}
	context.AfterFunc(session.Context(), func() { _ = closer.Close() })
	return d.logInOnMux(ctx, streamMux[*webtransport.Stream]{session, wrapWebTransportStream}, closer)
}

func (d *dialer) requestSession(ctx context.Context, conn *quic.Conn) (*webtransport.Session, error) {
	client, err := new(webtransport.Transport).NewClientConn(conn)
	if err != nil {
		return nil, err
	}
	response, session, err := client.Dial(ctx, d.url.endpoint("https"), nil) //nolint:bodyclose // the body is the session
	if err != nil && response != nil {
		return nil, d.explainResponse(response)
	}
	return session, err
}

package core

import (
	"bufio"
	"bytes"
	"net"
	"net/http"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

// The head's WebSocket buffers last as long as the connection, so they are
// small. Larger reads and writes go past them.
const (
	wsReadBuffer  = 2 << 10
	wsWriteBuffer = 512
)

func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request, a *arrival) {
	if !s.originAllowed(r) {
		refuseOrigin(w, r)
		return
	}
	remote, source := s.clientOf(r, a)
	conn := &pipe.Conn{Transport: "ws", Remote: remote, Socket: a.socket}
	if a.tls != nil {
		conn.Transport = "wss"
	}
	var login auth.Login
	token, inRequest := tokenOf(r)
	if inRequest {
		var refusal *callproto.Error
		if login, refusal = s.checkToken(conn.Transport, remote, source, token); refusal != nil {
			WriteRefusal(w, refusal)
			return
		}
	}
	stream, err := s.upgrade(w, r, a)
	if err != nil {
		return // the library has answered
	}
	conn.Stream = stream
	if inRequest {
		a.seat.leave()
		s.handOver(conn, login)
		return
	}
	seat := a.seat.hurry() // a proxy may upgrade a connection that has served other requests
	token, err = readAuthFrame(stream, s.config.Limits)
	s.admit(conn, seat, source, token, err)
}

func (s *Server) upgrade(w http.ResponseWriter, r *http.Request, a *arrival) (*wsStream, error) {
	watched := &watchedConn{Conn: a.conn, socket: a.socket}
	stream := &wsStream{raw: watched, socket: a.socket, watched: watched}
	ws, err := websocket.Accept(&leanHijacker{w, watched}, r, &websocket.AcceptOptions{
		InsecureSkipVerify: true, // originAllowed has checked
		OnPingReceived:     stream.onPing,
		OnPongReceived:     stream.onPong,
	})
	if err != nil {
		return nil, err
	}
	stream.attach(ws)
	watched.watch(s.config.Limits, stream.ping)
	return stream, nil
}

// leanHijacker gives the WebSocket a connection that refers to none of the HTTP
// server's buffers, so that they can be collected.
type leanHijacker struct {
	http.ResponseWriter
	conn *watchedConn
}

func (h *leanHijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	_, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if early, _ := buffers.Peek(buffers.Reader.Buffered()); len(early) > 0 {
		h.conn.Conn = &replayConn{Conn: h.conn.Conn, unread: bytes.Clone(early)}
	}
	return h.conn, bufio.NewReadWriter(bufio.NewReaderSize(h.conn, wsReadBuffer), bufio.NewWriterSize(h.conn, wsWriteBuffer)), nil
}

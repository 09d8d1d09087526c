package webconsole

import (
	"context"
	"crypto/subtle"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/redial"
)

// maxOpeningFrame bounds the page's login and its first ping.
const maxOpeningFrame = 8 << 10

// serveWebSocket gives a page a connection to the head of its own. Neither side is
// redialled here: the page must learn of a loss, and reconnects as it would to a head.
func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if !s.relays.TryRLock() {
		http.Error(w, "alknet console is stopping.", http.StatusServiceUnavailable)
		return
	}
	defer s.relays.RUnlock()
	socket, err := websocket.Accept(w, r, nil)
	if err != nil {
		return // the library has answered
	}
	ctx := r.Context()
	page := websocket.NetConn(ctx, socket, websocket.MessageBinary)
	defer page.Close()

	greeting, err := s.admit(page)
	if err != nil {
		refuse(page, callproto.AsError(err))
		return
	}
	s.markEntered()
	head, answer, err := s.head.connect(ctx, greeting)
	if err != nil {
		refuse(page, forThePage(err))
		return
	}
	defer head.Close()
	defer context.AfterFunc(ctx, func() { _ = head.Close() })()

	go func() {
		_, _ = io.Copy(head, page)
		_ = head.Close()
	}()
	if writeFrame(page, answer) == nil {
		_, _ = io.Copy(page, head)
	}
}

// admit checks the page's login, which goes no further, and returns the ping that follows it.
func (s *Server) admit(page net.Conn) (greeting []byte, err error) {
	_ = page.SetReadDeadline(time.Now().Add(strangerTimeout))
	defer func() { _ = page.SetReadDeadline(time.Time{}) }()
	body, err := wire.ReadFrame(page, maxOpeningFrame)
	var login envelope[string]
	if err != nil || json.Unmarshal(body, &login) != nil || login.Type != "auth" ||
		subtle.ConstantTimeCompare([]byte(login.Payload), []byte(s.secret)) != 1 {
		return nil, callproto.Errorf(callproto.CodeUnauthenticated,
			"this link is not the one that alknet console printed: it may be cut short, or from an earlier run")
	}
	return wire.ReadFrame(page, maxOpeningFrame)
}

// forThePage keeps a page trying for as long as a worker would, also past a captive portal's wrong key.
func forThePage(err error) *callproto.Error {
	failure := callproto.AsError(err)
	if redial.Refused(err) {
		return failure
	}
	return &callproto.Error{Code: callproto.CodeUnavailable, Message: failure.Message, Retryable: true}
}

func refuse(page net.Conn, reason *callproto.Error) {
	if body, err := json.Marshal(envelope[*callproto.Error]{Type: "call.error", Payload: reason}); err == nil {
		_ = writeFrame(page, body) // the page may have gone
	}
}

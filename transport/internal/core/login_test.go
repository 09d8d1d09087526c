package core

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
)

func TestBadFirstFrameIsExplained(t *testing.T) {
	t.Parallel()
	token := auth.NewAPIKey()
	cases := []struct {
		first []byte
		code  callproto.Code
		text  string
	}{
		{frame(""), callproto.CodeInvalidInput, "is empty"},
		{frame("hello " + token), callproto.CodeInvalidInput, "not a JSON envelope"},
		{frame(`{"type":"auth","payload":"a","payload":"b"}`), callproto.CodeInvalidInput, "not a JSON envelope"},
		{[]byte(authBody(token)), callproto.CodeInvalidInput, "four big-endian bytes"},
		{[]byte{0xff, 0xff, 0xff, 0xff}, callproto.CodeTooLarge, "8192 bytes"},
		{frame(strings.Repeat(" ", 8193)), callproto.CodeTooLarge, "too long"},
		{frame(`{"type":"call.requested","id":"1","payload":{}}`), callproto.CodeUnauthenticated, "no credential"},
		// Input that is never read must not reset the connection before the reason arrives.
		{append(frame(authBody(token)), make([]byte, 1<<20)...), callproto.CodeUnauthenticated, "does not know"},
	}
	f := start(t)
	for _, c := range cases {
		conn := f.rawTCP()
		must(conn.Write(c.first))
		wantError(t, readError(t, conn), c.code, c.text)
		if err := receive(t, drain(conn)); err != nil {
			t.Errorf("after %q: %v", c.text, err)
		}
	}
}

func TestAuthFrameConsumesNothingMore(t *testing.T) {
	t.Parallel()
	f := start(t)
	for _, protocols := range [][]string{nil, {alpnCall}, {alpnCallShort}} {
		conn := tls.Client(f.rawTCP(), &tls.Config{InsecureSkipVerify: true, NextProtos: protocols})
		must(conn.Write(append(frame(`{"type":"auth","id":"auth-1","payload":"`+f.token+`","more":1}`), "next"...)))
		carry(t, io.Discard, f.next().Stream, []byte("next"))
	}
}

func (f *fixture) rawQUIC(protocol string) *quic.Conn {
	config := &tls.Config{InsecureSkipVerify: true, NextProtos: []string{protocol}}
	conn := must(quic.DialAddr(f.t.Context(), f.Addr(), config, quicConfig(shortLimits)))
	f.t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return conn
}

func TestQUICRefusalArrivesAfterAHalfClose(t *testing.T) {
	t.Parallel()
	stream := must(start(t).rawQUIC(alpnCallShort).OpenStream())
	must(stream.Write(frame(authBody(auth.NewAPIKey()))))
	_ = stream.Close()
	wantError(t, readError(t, stream), callproto.CodeUnauthenticated, "does not know")
}

var stalledOpenings = []string{"", "\x00", "\x00\x00\x01\x00{", "\x16\x03\x01\x01", "SSH-2.0-slow\r\n", "GET /alknet HTTP/1.1\r\n"}

func TestHandshakeTimeout(t *testing.T) {
	t.Parallel()
	f := start(t, func(c *ServerConfig) { c.Limits.HandshakeTimeout = 2 * time.Second })
	near, far := f.connect(f.url("wss"), DialConfig{})
	var ends []<-chan error
	for _, opening := range stalledOpenings {
		conn := f.rawTCP()
		must(conn.Write([]byte(opening)))
		ends = append(ends, drain(conn))
	}
	ws := f.rawWebSocket("/alknet", nil)
	quics := []*quic.Conn{f.rawQUIC(alpnCall), f.rawQUIC("h3")}
	for i, end := range ends {
		if errors.Is(receive(t, end), os.ErrDeadlineExceeded) {
			t.Errorf("a connection stalled after %q stayed open", stalledOpenings[i])
		}
	}
	receive(t, ws.CloseRead(t.Context()).Done())
	for _, conn := range quics {
		receive(t, conn.Context().Done())
		if _, closed := errors.AsType[*quic.ApplicationError](context.Cause(conn.Context())); !closed {
			t.Errorf("a silent QUIC connection ended with %v", context.Cause(conn.Context()))
		}
	}
	exchange(t, near.Stream, far.Stream)
}

func TestIdleStrangersLockNobodyOut(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		const capacity = 6
		f := start(t, func(c *ServerConfig) { c.Limits.MaxHandshakes = capacity })
		oldest := f.rawTCP()
		for _, opening := range stalledOpenings {
			must(f.rawTCP().Write([]byte(opening)))
		}
		if err := receive(t, drain(oldest)); err != nil {
			t.Fatalf("the oldest stranger was not evicted: %v", err)
		}
		near, far := f.connect(f.url(scheme), DialConfig{})
		exchange(t, near.Stream, far.Stream)
	})
}

// The strangers' grace never ends here, so only their own address may wait for it.
func TestThousandsOfStrangersHoldUpNoOtherAddress(t *testing.T) {
	strangers := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	f := start(t, func(c *ServerConfig) { c.Limits.MaxHandshakes = 128 })
	f.lobby.mu.Lock()
	f.lobby.grace = time.Hour
	f.lobby.mu.Unlock()
	seats, goroutines := f.config.Limits.MaxHandshakes, runtime.NumGoroutine()
	var last net.Conn
	for i := range seats + maxQueued + 100 {
		conn, err := strangers.Dial("tcp", f.Addr())
		if errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EMFILE) {
			t.Skipf("this test needs a second loopback address and 9,000 open files: %v", err)
		}
		last = must(conn, err)
		defer conn.Close()
		_, _ = conn.Write([]byte(stalledOpenings[i%len(stalledOpenings)]))
	}
	_ = receive(t, drain(last)) // past the queue, so closed
	if grown := runtime.NumGoroutine() - goroutines; grown > 3*seats {
		t.Errorf("%d seats cost %d goroutines", seats, grown)
	}
	for _, scheme := range allSchemes {
		near, far := f.connect(f.url(scheme), DialConfig{})
		exchange(t, near.Stream, far.Stream)
	}
}

func TestHonestCrowdQueuesForTheLobby(t *testing.T) {
	t.Parallel()
	f := start(t, func(c *ServerConfig) { c.Limits.MaxHandshakes = 2 })
	f.lobby.mu.Lock()
	f.lobby.grace = patience
	f.lobby.mu.Unlock()
	var crowd sync.WaitGroup
	for range 40 {
		crowd.Go(func() {
			if _, err := f.dial(f.url("ws"), DialConfig{}); err != nil {
				t.Error(err)
			}
		})
	}
	crowd.Wait()
}

type closeFlag bool

func (c *closeFlag) Close() error {
	*c = true
	return nil
}

func TestLobbyEvictsFromTheBusiestSource(t *testing.T) {
	l := newLobby(callproto.Limits{MaxHandshakes: 3, HandshakeTimeout: time.Hour})
	defer l.close()
	var closed [4]closeFlag
	for i, addr := range []string{"192.0.2.1", "2001:db8::1", "2001:db8::2", "192.0.2.2"} {
		l.enter(sourceOf(netip.MustParseAddr(addr)), &closed[i])
	}
	if want := [4]closeFlag{1: true}; closed != want {
		t.Fatalf("closed %v, want %v", closed, want)
	}
}

func TestQUICHandshakesKeepRoomForOtherSources(t *testing.T) {
	h := quicHandshakes{limit: 4, bySource: map[netip.Addr]int{}}
	var last context.Context
	begin := func(lastByte byte) bool {
		ctx, err := h.begin(t.Context(), &quic.ClientInfo{RemoteAddr: &net.UDPAddr{IP: net.IPv4(192, 0, 2, lastByte)}})
		if err == nil {
			last = ctx
		}
		return err == nil
	}
	got := [6]bool{begin(1), begin(1), begin(1), begin(2), begin(3), begin(4)}
	if want := [6]bool{true, true, false, true, true, false}; got != want || !h.busy(nil) {
		t.Fatalf("admitted %v, want %v", got, want)
	}
	if stateOf(last).endHandshake(); !begin(4) {
		t.Fatal("a finished handshake kept its place")
	}
}

func TestFailuresAreLimitedAndValidLoginsAreNot(t *testing.T) {
	concurrently(t, []string{"tls", "ws", "quic"}, func(t *testing.T, scheme string) {
		f := start(t, func(c *ServerConfig) { c.Limits.MaxAuthFailures = 2 })
		bad := f.url(scheme)
		bad.Token = auth.NewAPIKey()
		for range 2 {
			if err := f.refusal(bad, DialConfig{}); strings.Contains(err.Message, "too many") {
				t.Fatalf("limited too soon: %v", err)
			}
		}
		began := time.Now()
		wantError(t, f.refusal(bad, DialConfig{}), callproto.CodeUnauthenticated, "too many failed logins")
		if time.Since(began) < failurePenalty {
			t.Error("the refusal was not delayed")
		}
		f.connect(f.url(scheme), DialConfig{})
		if lines := strings.Count(f.log.String(), "login refused"); lines != 2 {
			t.Errorf("%d refusals were logged, want 2", lines)
		}
	})
}

func TestFailuresAreCountedBySourceAndForgotten(t *testing.T) {
	f, now := newFailures(1), time.Now()
	a, b := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	got := [4]bool{f.allow(a, now), f.allow(a, now), f.allow(b, now), f.allow(a, now.Add(failureWindow))}
	if want := [4]bool{true, false, true, true}; got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// foreignConn is an in-memory connection that claims to come from another machine.
type foreignConn struct{ net.Conn }

func (foreignConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func (f *fixture) fromAnotherMachine() net.Conn {
	near, far := net.Pipe()
	f.t.Cleanup(func() { _ = near.Close() })
	f.welcome(foreignConn{far})
	return near
}

func TestUnencryptedIsForLoopbackOnly(t *testing.T) {
	t.Parallel()
	f := start(t, withEchoingHandler)
	send := func(conn net.Conn, data []byte) net.Conn {
		inBackground(func() error {
			_, err := conn.Write(data)
			return err
		})
		return conn
	}
	login := frame(authBody(f.token))
	wantError(t, readError(t, send(f.fromAnotherMachine(), login)), callproto.CodeUnauthenticated, "use tls://")
	for _, path := range []string{"/", endpointPath, hashesPath} {
		request := "GET " + path + " HTTP/1.1\r\nHost: head\r\nX-Forwarded-For: 127.0.0.1\r\nAuthorization: Bearer " + f.token + "\r\n\r\n"
		if got := must(io.ReadAll(send(f.fromAnotherMachine(), []byte(request)))); !bytes.HasPrefix(got, []byte("HTTP/1.1 403")) {
			t.Errorf("%s answered %s", path, got)
		}
	}
	send(tls.Client(f.fromAnotherMachine(), &tls.Config{InsecureSkipVerify: true}), login)
	if got := f.next().Transport; got != "tls" {
		t.Errorf("accepted %s", got)
	}

	proxied := start(t, func(c *ServerConfig) { c.BehindProxy = true })
	send(proxied.fromAnotherMachine(), frame(authBody(proxied.token)))
	proxied.next()
}

func TestClientKeepsPlaintextOnItsMachine(t *testing.T) {
	u := must(ParseURL("tcp://head.example"))
	wantError(t, u.checkPlaintext("192.0.2.1:7420"), callproto.CodeInvalidInput, "unencrypted")
	allowed := must(ParseURL("tcp://head.example?plaintext=allow"))
	if err := errors.Join(u.checkPlaintext("127.0.0.1:1"), u.checkPlaintext("[::1]:1"), allowed.checkPlaintext("192.0.2.1:1")); err != nil {
		t.Error(err)
	}
}

func FuzzAuthFrame(f *testing.F) {
	f.Add(frame(authBody("token")))
	f.Add(frame(`{"type":"auth","payload":[1e999]}`))
	f.Add([]byte("{"))
	limits := callproto.Limits{MaxAuthFrame: 64}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		token, err := readAuthFrame(r, limits)
		if read := len(data) - r.Len(); read > prefixSize+limits.MaxAuthFrame || (token == "") == (err == nil) {
			t.Fatalf("read %d bytes and got %q, %v", read, token, err)
		}
	})
}

package core

import (
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// sshLastWords lets a gateway tell its client of a revocation before the connection goes.
const sshLastWords = 750 * time.Millisecond

// sshGateway is the way from an SSH connection to ServerConfig.ServeSSH.
type sshGateway struct {
	channels chan ssh.NewChannel
	requests chan *ssh.Request
	returned chan struct{}
}

// startGateway returns nil if the server has none, or has stopped accepting. It waits
// until it is needed, so that a connection for calls alone pays nothing for it.
func (s *sshSession) startGateway() *sshGateway {
	serve := s.server.config.ServeSSH
	if s.gateway != nil || serve == nil || s.server.isStopped() {
		return s.gateway
	}
	g := &sshGateway{channels: make(chan ssh.NewChannel), requests: make(chan *ssh.Request), returned: make(chan struct{})}
	s.gateway = g
	s.arrival.seat.leave()
	s.server.report(Attempt{Transport: "ssh", Remote: s.arrival.remote(), Login: s.login})
	go func() {
		defer close(g.returned)
		defer s.conn.Close()
		serve(s.login, s.ssh, g.channels, g.requests)
	}()
	return g
}

// passChannel reports whether a gateway has taken the channel.
func (s *sshSession) passChannel(request ssh.NewChannel) bool {
	g := s.startGateway()
	return g != nil && pass(g, g.channels, request)
}

// passRequest reports whether a gateway has taken the request.
func (s *sshSession) passRequest(request *ssh.Request) bool {
	if !strings.Contains(request.Type, "-forward") {
		return false
	}
	g := s.startGateway()
	return g != nil && pass(g, g.requests, request)
}

func pass[T any](g *sshGateway, to chan<- T, value T) bool {
	select {
	case to <- value:
		return true
	case <-g.returned:
		return false
	}
}

// dismiss ends a connection whose login no longer holds.
func (s *sshSession) dismiss() {
	if s.gateway == nil {
		_ = s.conn.Close()
		return
	}
	time.AfterFunc(sshLastWords, func() { _ = s.conn.Close() })
}

// close is for a connection that has ended, and waits for the gateway.
func (g *sshGateway) close() {
	if g != nil {
		close(g.channels)
		close(g.requests)
		<-g.returned
	}
}

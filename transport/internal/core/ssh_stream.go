package core

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// sharedCloseTimeout replaces lingerTimeout while other channels use the
// connection, since their data may be queued ahead of the close.
const sharedCloseTimeout = 10 * time.Second

var errSSHClosed = errors.New("the SSH channel or its connection has closed")

// sshStream is one channel of an SSH connection.
type sshStream struct {
	channel  ssh.Channel
	conn     io.Closer
	channels *atomic.Int32 // how many conn has open
	lost     chan struct{}
	closed   atomic.Bool
	saidAll  atomic.Bool
	end      error // owned by the reader: how input ended
}

func newSSHStream(channel ssh.Channel, requests <-chan *ssh.Request, conn io.Closer, channels *atomic.Int32) *sshStream {
	s := &sshStream{channel: channel, conn: conn, channels: channels, lost: make(chan struct{})}
	channels.Add(1)
	go func() {
		ssh.DiscardRequests(requests)
		channels.Add(-1)
		close(s.lost)
	}()
	return s
}

// Read returns io.EOF only for a half-close. The library returns it for a closed
// channel and a lost connection too; only after a half-close does the peer still
// answer a request. Once this side has ended too, there is no difference to tell.
func (s *sshStream) Read(p []byte) (int, error) {
	switch {
	case s.closed.Load():
		return 0, net.ErrClosed
	case s.end != nil:
		return 0, s.end
	}
	n, err := s.channel.Read(p)
	if errors.Is(err, io.EOF) {
		if _, unanswered := s.channel.SendRequest(sshKeepAlive, true, nil); unanswered != nil && !s.saidAll.Load() {
			err = errSSHClosed
		}
		s.end = err
	}
	return n, err
}

func (s *sshStream) Write(p []byte) (int, error) {
	if s.closed.Load() {
		return 0, net.ErrClosed
	}
	n, err := s.channel.Write(p)
	if errors.Is(err, io.EOF) {
		err = errSSHClosed
	}
	return n, err
}

func (s *sshStream) CloseWrite() error {
	s.saidAll.Store(true)
	return s.channel.CloseWrite()
}

// Lost implements [pipe.Watched].
func (s *sshStream) Lost() <-chan struct{} { return s.lost }

// PeerPings implements [pipe.Probed].
func (s *sshStream) PeerPings() {
	if watched, ok := s.conn.(*watchedConn); ok {
		watched.peerPings()
	}
}

// Close does not wait. The library unblocks reads and writes only when the peer
// confirms, so a peer that fails to loses its whole connection.
func (s *sshStream) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	timeout := lingerTimeout
	if s.channels.Load() > 1 {
		timeout = sharedCloseTimeout
	}
	force := time.AfterFunc(timeout, func() { _ = s.conn.Close() })
	go func() {
		_ = s.channel.Close()
		<-s.lost
		force.Stop()
	}()
	return nil
}

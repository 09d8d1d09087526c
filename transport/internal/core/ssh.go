package core

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	sshDestination = "alknet-control"
	sshChannelType = "direct-tcpip"
	sshKeepAlive   = "keepalive@openssh.com"
	apiKeyPrefix   = "alk_"
	// sshTryAgain begins a banner whose refusal will pass.
	sshTryAgain = "try again later: "

	// maxSSHChannels bounds a connection's buffers, at the library's 2 MiB a channel.
	maxSSHChannels = 16
	// maxSSHKeys leaves room for an agent that offers every key it has.
	maxSSHKeys = 20
	// sshRecheck is how often a connection without channels is checked for revocation.
	sshRecheck = time.Second
)

// directTCPIP is the request that opens a channel (RFC 4254, section 7.2).
type directTCPIP struct {
	Host       string
	Port       uint32
	OriginHost string
	OriginPort uint32
}

type sshLoginKey struct{}

// sshSession is an authenticated SSH connection to the head.
type sshSession struct {
	server   *Server
	arrival  *arrival
	conn     *watchedConn
	ssh      ssh.Conn
	login    auth.Login
	channels atomic.Int32
	gateway  *sshGateway // nil until the client asks for something other than calls
}

func (s *Server) serveSSH(a *arrival) error {
	watched := &watchedConn{Conn: a.replay(), socket: a.socket}
	defer s.closeWithServer(watched)()
	defer watched.Close()
	var refusal error
	conn, channels, requests, err := ssh.NewServerConn(watched, s.sshConfig(a, &refusal))
	if err != nil {
		if mismatch, ok := errors.AsType[*ssh.AlgorithmNegotiationError](err); ok {
			refusal = fmt.Errorf("the client offers no %s that the head accepts: update it", mismatch.What)
		}
		if refusal != nil {
			_ = s.refuse("ssh", a.remote(), a.seat.source, refusalFor(refusal))
		}
		return err
	}
	// The login is that of the key whose possession was proved, not of the last one offered.
	login, ok := conn.Permissions.ExtraData[sshLoginKey{}].(auth.Login)
	if !ok {
		return errors.New("the SSH handshake ended without a login")
	}
	a.seat.stay()
	defer a.seat.leave()
	watched.watch(s.config.Limits, sshProbe(conn, watched))
	(&sshSession{server: s, arrival: a, conn: watched, ssh: conn, login: login}).serve(channels, requests)
	return nil
}

// sshConfig leaves the reason for a refused credential in refusal. An unknown key
// does not replace it, since a client offers its bare key after its certificate.
func (s *Server) sshConfig(a *arrival, refusal *error) *ssh.ServerConfig {
	permit := func(login auth.Login, err error) (*ssh.Permissions, error) {
		if err != nil {
			if *refusal == nil || !errors.Is(err, auth.ErrUnknown) {
				*refusal = err
			}
			return nil, err
		}
		return &ssh.Permissions{ExtraData: map[any]any{sshLoginKey{}: login}}, nil
	}
	config := &ssh.ServerConfig{
		Config: sshAlgorithms(),
		// This list has neither DSA nor RSA with SHA-1. It covers certified keys too.
		PublicKeyAuthAlgorithms: ssh.SupportedAlgorithms().PublicKeyAuths,
		ServerVersion:           "SSH-2.0-alknet",
		MaxAuthTries:            maxSSHKeys,
		PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			permissions, err := permit(auth.LoginKey(s.config.Identities, key))
			if err != nil && !errors.Is(err, auth.ErrUnknown) {
				return nil, withBanner(err)
			}
			return permissions, err
		},
		// An API key comes as the user name, just where a join URL has it. Offering
		// passwords instead would make OpenSSH prompt whenever a key is refused.
		NoClientAuth: true,
		NoClientAuthCallback: func(conn ssh.ConnMetadata) (*ssh.Permissions, error) {
			if !strings.HasPrefix(conn.User(), apiKeyPrefix) {
				return nil, ssh.ErrNoAuth
			}
			permissions, err := permit(s.logIn("ssh", a.remote(), a.seat.source, conn.User()))
			if err != nil {
				return nil, withBanner(err)
			}
			return permissions, nil
		},
	}
	config.AddHostKey(s.hostSigner)
	return config
}

// withBanner shows the client the reason. Unknown keys get none, since an agent
// may offer many before the right one.
func withBanner(err error) error {
	refusal := refusalFor(err)
	banner := refusal.Message
	// Older clients know a suspension by its exact words.
	if refusal.Code == callproto.CodeUnavailable && !errors.Is(err, auth.ErrSuspended) {
		banner = sshTryAgain + banner
	}
	return &ssh.BannerError{Err: err, Message: banner + "\n"}
}

// sshProbe keeps at most one keepalive unanswered.
func sshProbe(conn ssh.Conn, watched *watchedConn) func() {
	var asking atomic.Bool
	return func() {
		if asking.Swap(true) {
			return
		}
		go func() {
			defer asking.Store(false)
			offset := watched.sendingProbe()
			if _, _, err := conn.SendRequest(sshKeepAlive, true, nil); err == nil {
				watched.confirm(offset)
			}
		}()
	}
}

// serve returns when the connection has ended. Whoever owns a channel ends it on
// revocation; the connection follows its last channel.
func (s *sshSession) serve(channels <-chan ssh.NewChannel, requests <-chan *ssh.Request) {
	defer func() { s.gateway.close() }()
	recheck := time.NewTicker(sshRecheck)
	defer recheck.Stop()
	var newestLost <-chan struct{} // while that channel lasts, nothing wakes this loop
	for {
		select {
		case request, ok := <-channels:
			if !ok {
				return
			}
			if stream := s.open(request); stream != nil {
				recheck.Stop()
				newestLost = stream.Lost()
			}
		case request, ok := <-requests:
			if !ok {
				requests = nil
			} else if !s.passRequest(request) {
				_ = request.Reply(false, nil)
			}
		case <-newestLost:
			recheck.Reset(sshRecheck)
			newestLost = nil
		case <-recheck.C:
			if s.channels.Load() > 0 {
				continue
			}
			if _, err := s.server.renew(s.login); err != nil {
				s.dismiss()
			}
		}
	}
}

// open returns nil for a channel that carries no calls.
func (s *sshSession) open(request ssh.NewChannel) *sshStream {
	var target directTCPIP
	if request.ChannelType() != sshChannelType || ssh.Unmarshal(request.ExtraData(), &target) != nil || target.Host != sshDestination {
		if !s.passChannel(request) {
			_ = request.Reject(ssh.Prohibited, "an alknet head is no shell and forwards nothing: use ssh -W "+sshDestination+":1")
		}
		return nil
	}
	if s.channels.Load() >= maxSSHChannels {
		_ = request.Reject(ssh.ResourceShortage, fmt.Sprintf("a connection may have %d channels: open another", maxSSHChannels))
		return nil
	}
	login, err := s.server.renew(s.login)
	if err != nil {
		_ = request.Reject(ssh.Prohibited, refusalFor(err).Message)
		return nil
	}
	channel, requests, err := request.Accept()
	if err != nil {
		return nil
	}
	s.arrival.seat.leave()
	stream := newSSHStream(channel, requests, s.conn, &s.channels)
	s.server.handOver(&pipe.Conn{Transport: "ssh", Remote: s.arrival.remote(), Stream: stream, HalfClose: true}, login)
	return stream
}

package core

import (
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

const (
	failureWindow = time.Minute
	// failurePenalty delays each refusal to a source that is over its limit.
	failurePenalty = time.Second
	// maxFailureSources bounds the table. Any further source counts as over its limit.
	maxFailureSources = 1 << 16
)

var errTooManyFailures = errors.New("too many failed logins from this address, so refusals are delayed for up to a minute")

// Enrollment is documented in package transport.
type Enrollment struct {
	Secret, Node, APIKey string
	Transport, Remote    string
}

// Attempt is documented in package transport.
type Attempt struct {
	Transport, Remote string
	Login             auth.Login
	Refusal           *callproto.Error
}

func (s *Server) report(attempt Attempt) {
	if s.config.OnLogin != nil {
		s.config.OnLogin(attempt)
	}
}

// admit finishes a login by auth frame, given what reading that frame returned.
func (s *Server) admit(conn *pipe.Conn, seat *seat, source netip.Addr, token string, readErr error) {
	var login auth.Login
	refusal, malformed := errors.AsType[*callproto.Error](readErr)
	switch {
	case malformed:
		refusal = s.refuse(conn.Transport, conn.Remote, source, refusal)
	case readErr != nil:
		seat.evict()
		_ = conn.Close()
		return
	default:
		login, refusal = s.checkToken(conn.Transport, conn.Remote, source, token)
	}
	if refusal != nil {
		TurnAway(conn, refusal)
		seat.evict()
		return
	}
	seat.leave()
	s.handOver(conn, login)
}

// checkToken looks at the token before the source's record: a valid login never
// pays for the failures of others behind the same address.
func (s *Server) checkToken(transport, remote string, source netip.Addr, token string) (auth.Login, *callproto.Error) {
	login, err := s.logIn(transport, remote, source, token)
	if err != nil {
		return auth.Login{}, s.refuse(transport, remote, source, refusalFor(err))
	}
	return login, nil
}

// logIn is where every token ends up, whichever way it came.
func (s *Server) logIn(transport, remote string, source netip.Addr, token string) (auth.Login, error) {
	if !enroll.Is(token) {
		return auth.LoginTokenAt(s.config.Identities, token, func(name string) error { return s.checkName(name, source) })
	}
	request, ok := enroll.Parse(token)
	switch {
	case !ok, transport == "http":
		return auth.Login{}, errors.New("this URL can only enrol a worker: give it, whole, to an alknet-worker that is as new as the head")
	case s.config.Enroll == nil:
		return auth.Login{}, errors.New("this head enrols nobody, since its identities are not in a state folder")
	}
	err := s.config.Enroll(Enrollment{Secret: request.Secret, Node: request.Node, APIKey: request.APIKey, Transport: transport, Remote: remote})
	if err != nil {
		return auth.Login{}, err
	}
	return auth.LoginToken(s.config.Identities, request.APIKey)
}

// renew checks again a login that was accepted some time ago.
func (s *Server) renew(login auth.Login) (auth.Login, error) {
	policy, err := login.Renew(s.config.Identities)
	return auth.Login{Credential: login.Credential, Policy: policy}, err
}

// refuse records a failed login and returns what to tell the peer. Over the
// source's limit it takes its time, and keeps the log quiet.
func (s *Server) refuse(transport, remote string, source netip.Addr, reason *callproto.Error) *callproto.Error {
	s.report(Attempt{Transport: transport, Remote: remote, Refusal: reason})
	if s.failures.allow(source, time.Now()) {
		s.config.Logger.Warn("login refused", "transport", transport, "remote", remote, "reason", reason.Message)
		return reason
	}
	select {
	case <-time.After(failurePenalty):
	case <-s.closed.Done():
	}
	limited := callproto.Errorf(reason.Code, "%s (%w)", reason.Message, errTooManyFailures)
	limited.Retryable = reason.Retryable
	return limited
}

// refusalFor turns a credential's failure into what the peer is told.
func refusalFor(cause error) *callproto.Error {
	if errors.Is(cause, auth.ErrSuspended) {
		return retryable.Unavailable("%w", auth.ErrSuspended)
	}
	message := cause.Error()
	if known, ok := errors.AsType[*callproto.Error](cause); ok {
		message = known.Message
		if known.Code == callproto.CodeUnavailable {
			return retryable.Unavailable("%s", hideTokens(message))
		}
	}
	refusal := callproto.Errorf(callproto.CodeUnauthenticated, "%s", hideTokens(message))
	refusal.Retryable = errors.Is(cause, auth.ErrClock)
	return refusal
}

// failures counts each source's failed logins in the current window.
type failures struct {
	limit int

	mu     sync.Mutex
	since  time.Time
	counts map[netip.Addr]int
}

func newFailures(limit int) *failures { return &failures{limit: limit} }

// allow counts a failure and reports whether source is still within its limit.
func (f *failures) allow(source netip.Addr, now time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if now.Sub(f.since) >= failureWindow {
		f.since, f.counts = now, map[netip.Addr]int{}
	}
	if f.counts[source] == 0 && len(f.counts) >= maxFailureSources {
		return false
	}
	f.counts[source]++
	return f.counts[source] <= f.limit
}

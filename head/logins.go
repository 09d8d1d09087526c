package head

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/router"
)

// renewInterval is how often each connection's credential is resolved again.
const renewInterval = 500 * time.Millisecond

// logins hands new connections to the goroutine that follows their identities.
type logins struct {
	mu      sync.Mutex
	arrived []liveLogin
}

type liveLogin struct {
	auth.Login
	session *router.Session
}

func (h *Head) accept(conn io.ReadWriteCloser, login auth.Login) { h.attach(conn, login) }

// attach hands a connection to the router, and keeps it to its login from then on.
func (h *Head) attach(conn io.ReadWriteCloser, login auth.Login) *router.Session {
	session := h.router.Attach(conn, login.Policy, router.AttachOptions{})
	h.logins.mu.Lock()
	defer h.logins.mu.Unlock()
	h.logins.arrived = append(h.logins.arrived, liveLogin{login, session})
	return session
}

func (l *logins) take() []liveLogin {
	l.mu.Lock()
	defer l.mu.Unlock()
	arrived := l.arrived
	l.arrived = nil
	return arrived
}

// followIdentities keeps every connection to what its credential allows now,
// during a drain too.
func (h *Head) followIdentities() {
	interval := renewInterval
	if h.identities.store != nil {
		interval = state.ReloadInterval
		// It has a goroutine of its own, so that a flood of new files delays no revocation.
		h.background.Go(func() { h.every(state.ReloadInterval, h.identities.store.Reload) })
	}
	var live []liveLogin
	h.every(interval, func() {
		live = h.renewAll(append(live, h.logins.take()...))
	})
}

// every repeats work until the head stops.
func (h *Head) every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-h.stopping:
			return
		case <-ticker.C:
			work()
		}
	}
}

// renewAll returns the logins whose connections go on.
func (h *Head) renewAll(all []liveLogin) []liveLogin {
	kept := all[:0]
	for _, l := range all {
		select {
		case <-l.session.Done():
			continue
		default:
		}
		policy, err := l.Renew(h.identities)
		if err != nil {
			h.config.Logger.Info("closing a connection", "identity", l.Policy.Identity().ID, "reason", err)
			l.session.Close(dismissal(err))
			continue
		}
		if policy != l.Policy {
			l.Policy = policy
			l.session.SetPolicy(policy)
		}
		kept = append(kept, l)
	}
	clear(all[len(kept):])
	return kept
}

// dismissal tells a peer whether to come back.
func dismissal(cause error) *callproto.Error {
	if errors.Is(cause, auth.ErrSuspended) {
		return retryable.Unavailable("%w", auth.ErrSuspended)
	}
	return callproto.Errorf(callproto.CodeUnauthenticated, "%w", cause)
}

package share

import (
	"errors"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// These refusals are retryable, so that no worker gives up because one head is behind.
var (
	errMayBeNew     = retryable.Unavailable("this head does not know the credential, and cannot ask the other heads just now")
	errCannotEnroll = retryable.Unavailable("this head cannot agree on an enrolment with the other heads just now")
)

// AtLogin returns a provider that hears the cluster out before it calls a credential
// unknown, so that what one head has granted works on all at once.
func (s *Sharing) AtLogin() auth.IdentityProvider { return atLogin{s.store.AtLogin(), s} }

type atLogin struct {
	folder  auth.IdentityProvider
	sharing *Sharing
}

func (a atLogin) Resolve(c auth.Credential) (*acl.Policy, error) {
	policy, err := a.folder.Resolve(c)
	if !errors.Is(err, auth.ErrUnknown) {
		return policy, err
	}
	if !a.sharing.catchUp() {
		return nil, errMayBeNew
	}
	return a.folder.Resolve(c)
}

func (a atLogin) SigningKey(id [32]byte) ssh.PublicKey {
	if key := a.folder.SigningKey(id); key != nil || !a.sharing.catchUp() {
		return key
	}
	return a.folder.SigningKey(id)
}

// catchUp reports whether the folder has all that the cluster had at the call.
// Callers that wait together share one round.
func (s *Sharing) catchUp() bool {
	called := time.Now()
	if !s.inTouch.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.level.After(called) {
		return true
	}
	deadline := called.Add(patience)
	return s.inTouch.Load() && time.Now().Before(deadline) && s.levelLocked(deadline) == nil
}

// Enroll is [state.Store.Enroll] for a cluster. One write takes the name and spends
// the use, and JetStream accepts it only if the head had seen every earlier write.
func (s *Sharing) Enroll(request enroll.Request) (by string, err error) {
	enrolled, err := s.store.Enrolled(request)
	if errors.Is(err, state.ErrUnknownURL) {
		if !s.catchUp() {
			return "", errMayBeNew
		}
		enrolled, err = s.store.Enrolled(request)
	}
	if enrolled || err != nil {
		return "", err
	}
	if !s.inTouch.Load() {
		return "", errCannotEnroll
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for deadline := time.Now().Add(patience); s.inTouch.Load() && time.Now().Before(deadline); {
		by, err = s.tryEnrollLocked(request, deadline)
		if !errors.Is(err, errOvertaken) {
			return by, err
		}
	}
	return "", errCannotEnroll
}

func (s *Sharing) tryEnrollLocked(request enroll.Request, deadline time.Time) (by string, err error) {
	// A withheld name may have a receipt that the folder lacks.
	if s.levelLocked(deadline) != nil || s.deferred[request.Node] || len(s.withheld) > 0 {
		return "", errCannotEnroll
	}
	grant, err := s.store.Decide(request)
	if grant == nil {
		return "", err
	}
	theirs := s.bucket.values[request.Node]
	if s.deferred[grant.By] || theirs.File != nil { // the folder has changed since the round
		return "", errCannotEnroll
	}
	// It counts apart from this head's changes to files, which may not know of it.
	err = s.commitLocked(request.Node, theirs.next(s.self+"e", grant.Data, grant.Receipt), grant.Spare, deadline)
	if errors.Is(err, errOvertaken) {
		return "", err
	}
	if err != nil {
		// If the write has landed all the same, the worker's next try finds itself enrolled.
		s.reportLocked(err)
		return "", errCannotEnroll
	}
	s.dirty[request.Node] = true
	_, applied := s.updateFileLocked(request.Node)
	if err := s.journal.flush(); err != nil || !applied {
		return grant.By, errCannotEnroll
	}
	return grant.By, nil
}

// commitLocked writes an enrolment that was decided on the folder as it is. If only
// enrolments of other names have overtaken it, and there are uses to spare for them,
// it still holds. Writing their files first would lose every race to a busy head.
func (s *Sharing) commitLocked(name string, v version, spare int, deadline time.Time) error {
	decided := s.bucket.through
	for {
		err := s.bucket.putEnrollment(s.life, name, v)
		if !errors.Is(err, errOvertaken) || time.Now().After(deadline) {
			return err
		}
		if err := s.readBucketLocked(); err != nil {
			return err
		}
		if s.bucket.through-decided > uint64(spare) { //nolint:gosec // spare is never negative
			return errOvertaken
		}
		for other := range s.dirty {
			if !s.bucket.values[other].Enrolls || strings.EqualFold(other, name) {
				return errOvertaken
			}
		}
	}
}

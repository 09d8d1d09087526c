// Package share keeps the identities folders of a cluster's heads the same, through
// a JetStream bucket with one value for each name.
//
// The folder stays what a head goes by, and what commands and people change. So a
// head that is cut off keeps what it last knew, and can still revoke. This package
// brings each file together with the bucket's value (reconcile.go), by rules that
// never give access back (version.go). Only an enrolment is written to the bucket
// first (logins.go), since its name and its use must be decided once for all heads.
package share

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/program/buckets"
)

const (
	// roundInterval is how often the folder is looked at.
	roundInterval = 100 * time.Millisecond
	// askInterval is how often an idle head asks JetStream whether it has missed anything.
	askInterval = 500 * time.Millisecond
	// startPatience bounds the wait for a first whole round. Revocations come first in it.
	startPatience = 10 * time.Second
)

var errBusy = errors.New("there are more changes than could be shared in time")

// Sharing is one head's part in sharing identities.
type Sharing struct {
	dir    state.Dir
	store  *state.Store
	find   buckets.Finder
	logger *slog.Logger
	// self is new with each process, so that no copy of a folder can count under it.
	self string

	life    context.Context //nolint:containedctx // it ends with Close
	end     context.CancelFunc
	done    chan struct{}
	release func()
	arrival chan struct{}
	inTouch atomic.Bool

	mu      sync.Mutex // guards the rest, and is held for a whole round
	journal *journal
	bucket  *bucket // nil while out of touch
	// dirty are the names to reconcile. deferred are those that could not be just now.
	dirty, deferred map[string]bool
	urgent          map[string]bool        // has lost a credential here, or a command waits for it
	commanded       map[string]bool        // a command has changed it, and that is not yet published
	withheld        map[string]bool        // suspended until their files can be brought up to date
	requests        map[state.Request]bool // those that have been seen
	asked           time.Time              // when JetStream was last asked for anything
	level           time.Time              // the start of the last round that left nothing dirty
	failure         string                 // the last that was logged
}

// Start returns once the folder has the cluster's changes, or JetStream has turned
// out to be out of reach. Close must follow.
func Start(dir state.Dir, store *state.Store, find buckets.Finder, logger *slog.Logger) (*Sharing, error) {
	release, err := dir.BeginSharing()
	if err != nil {
		return nil, err
	}
	journal, err := openJournal(dir.JournalPath())
	if err != nil {
		release()
		return nil, fmt.Errorf("cannot share identities: %w", err)
	}
	s := &Sharing{
		dir: dir, store: store, find: find, logger: logger, self: rand.Text()[:12], journal: journal,
		done: make(chan struct{}), release: release, arrival: make(chan struct{}, 1),
		dirty: map[string]bool{}, deferred: map[string]bool{}, urgent: map[string]bool{},
		commanded: map[string]bool{}, withheld: map[string]bool{},
	}
	s.life, s.end = context.WithCancel(context.Background())
	_ = s.levelLocked(time.Now().Add(startPatience)) // a failure is logged, and run keeps trying
	go s.run()
	return s, nil
}

// Close stops sharing. It comes before the connection to NATS is closed.
func (s *Sharing) Close() {
	s.end()
	<-s.done
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inTouch.Store(false)
	s.dropBucketLocked()
	s.release()
}

// InTouch reports whether the last exchange with JetStream went through.
func (s *Sharing) InTouch() bool { return s.inTouch.Load() }

// Await gives this process's change to a file the time to reach the cluster. A head
// that is cut off has logged that, and passes the change on when it is back.
func (s *Sharing) Await(name string) {
	for deadline := time.Now().Add(patience); s.catchUp() && time.Now().Before(deadline); time.Sleep(roundInterval / 2) {
		s.mu.Lock()
		waiting := s.deferred[name]
		s.mu.Unlock()
		if !waiting {
			return
		}
	}
}

func (s *Sharing) run() {
	defer close(s.done)
	ticker := time.NewTicker(roundInterval)
	defer ticker.Stop()
	for s.life.Err() == nil {
		s.mu.Lock()
		due := time.Since(s.asked) >= askInterval
		more := (due || s.inTouch.Load()) && s.roundLocked(due) == nil && len(s.dirty) > 0
		s.mu.Unlock()
		if more {
			continue
		}
		select {
		case <-ticker.C:
		case <-s.arrival:
		case <-s.life.Done():
		}
	}
}

// levelLocked runs rounds until the folder and the bucket agree.
func (s *Sharing) levelLocked(deadline time.Time) error {
	for {
		if err := s.roundLocked(true); err != nil || len(s.dirty) == 0 {
			return err
		}
		if time.Now().After(deadline) {
			return errBusy
		}
	}
}

// roundLocked gathers the changes on both sides, and works on them for a while.
// Unless it must ask, it leaves JetStream alone when there are none.
func (s *Sharing) roundLocked(ask bool) error {
	if err := s.life.Err(); err != nil {
		return err
	}
	began := time.Now()
	published := s.takeRequestsLocked()
	for name, lostCredential := range s.store.TakeChanged() {
		s.dirty[name] = true
		if lostCredential {
			s.urgent[name] = true
		}
	}
	if s.bucket != nil {
		s.markDirtyLocked(s.bucket.take())
	}
	if !ask && len(s.dirty)+len(published) == 0 {
		return nil
	}
	maps.Copy(s.dirty, s.deferred)
	clear(s.deferred)
	err := s.exchangeLocked()
	s.asked = time.Now()
	s.reportLocked(err)
	if err != nil {
		return err
	}
	if len(s.dirty) == 0 {
		s.level = began
	}
	if len(published) > 0 && !s.isBehindLocked() {
		for _, request := range published {
			request.Answer()
		}
	}
	return nil
}

// takeRequestsLocked starts on the commands' new requests, and returns those whose
// change an earlier round has published. They wait for this one too, which brings
// what other heads wrote just before that change.
func (s *Sharing) takeRequestsLocked() (published []state.Request) {
	waiting := map[state.Request]bool{}
	for _, request := range s.dir.Requests() {
		waiting[request] = true
		switch {
		case !s.requests[request]:
			s.dirty[request.Name], s.urgent[request.Name], s.commanded[request.Name] = true, true, true
		case !s.dirty[request.Name] && !s.deferred[request.Name]:
			published = append(published, request)
		}
	}
	s.requests = waiting
	return published
}

// isBehindLocked reports whether another head's change is still to be worked on.
func (s *Sharing) isBehindLocked() bool {
	for name := range s.dirty {
		if s.lacksLocked(name) {
			return true
		}
	}
	return false
}

func (s *Sharing) exchangeLocked() error {
	if err := s.readBucketLocked(); err != nil {
		return err
	}
	return errors.Join(s.reconcileSomeLocked(), s.journal.flush())
}

func (s *Sharing) markDirtyLocked(names []string) {
	for _, name := range names {
		s.dirty[name] = true
	}
}

func (s *Sharing) readBucketLocked() error {
	if s.bucket == nil {
		opened, err := openBucket(s.life, s.find, s.arrival)
		if err != nil {
			return err
		}
		s.bucket = opened
		// The bucket may have lost any of them.
		for name := range s.journal.notes {
			s.dirty[name] = true
		}
	}
	if err := s.bucket.catchUp(s.life); err != nil {
		s.dropBucketLocked()
		return err
	}
	s.markDirtyLocked(s.bucket.take())
	return nil
}

func (s *Sharing) dropBucketLocked() {
	if s.bucket != nil {
		s.bucket.close()
		s.bucket = nil
	}
}

// reportLocked logs only what has changed since the last round.
func (s *Sharing) reportLocked(err error) {
	wasInTouch := s.inTouch.Swap(err == nil)
	switch {
	case err == nil && !wasInTouch:
		s.failure = ""
		s.logger.Info("sharing identities with the cluster")
	case err != nil && s.life.Err() == nil && err.Error() != s.failure:
		s.failure = err.Error()
		s.logger.Warn("cannot share identities, so this head goes by what it last knew; still trying", "cause", err)
	}
}

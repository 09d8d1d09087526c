package state

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/internal/textfile"
)

// This file is the folder's side of sharing identities among heads, which package
// share does. A command never talks to NATS: it changes a file, and leaves an
// empty file NAME+RANDOM in sharing/, which the head removes once it has shared NAME.

const (
	// sharePatience is how long a command waits for the head to share anything.
	sharePatience = 5 * time.Second
	// shareSweep bounds how long an edit goes unshared where there are no notices.
	shareSweep = 500 * time.Millisecond
)

func (d Dir) requests() string { return d.path("sharing") }

// JournalPath is where a head notes what it has shared. It lies among the files
// that it describes, so that they are backed up, restored and deleted together.
func (d Dir) JournalPath() string { return filepath.Join(d.identities(), ".shared") }

// BeginSharing tells commands that a head shares this folder, until end is called.
func (d Dir) BeginSharing() (end func(), err error) {
	if err := os.MkdirAll(d.requests(), 0o700); err != nil {
		return nil, err
	}
	end, err = lockFolder(d.requests(), time.Second)
	if err != nil {
		return nil, fmt.Errorf("each head that shares identities needs a state folder of its own: %w", err)
	}
	return end, nil
}

// StopSharing tells commands not to expect a head to share this folder any more.
func (d Dir) StopSharing() {
	if unlock, err := tryLock(d.requests()); err == nil {
		unlock()
		_ = os.RemoveAll(d.requests()) // at worst, commands go on warning
	}
}

// AwaitShared returns once the cluster has the changes to these identities, and the
// folder has all of the cluster's earlier ones. It is at once if nothing is shared.
func (d Dir) AwaitShared(names ...string) error {
	if !exists(d.requests()) {
		return nil
	}
	// A request that goes unanswered is left for the head to find.
	var requests []string
	for _, name := range names {
		requests = append(requests, filepath.Join(d.requests(), name+"+"+rand.Text()))
		if err := os.WriteFile(requests[len(requests)-1], nil, 0o600); err != nil {
			return fmt.Errorf("cannot ask the head whether the other heads have this: %w", err)
		}
	}
	if unlock, err := tryLock(d.requests()); err == nil {
		unlock()
		return errors.New("this folder's head is not running, so the other heads learn of this only when it starts")
	}
	for progress := time.Now(); len(requests) > 0; time.Sleep(25 * time.Millisecond) {
		waiting := len(requests)
		requests = slices.DeleteFunc(requests, func(request string) bool { return !exists(request) })
		if len(requests) < waiting {
			progress = time.Now()
		}
		if time.Since(progress) > sharePatience {
			return errors.New("this folder's head has not passed this on to the other heads yet, and keeps trying: see its log")
		}
	}
	return nil
}

// Request is a command's wait in [Dir.AwaitShared].
type Request struct{ Name, path string }

// Requests returns those that are waiting.
func (d Dir) Requests() (requests []Request) {
	entries, _, _ := listFolder(d.requests())
	for _, entry := range entries {
		if name, _, ok := strings.Cut(entry, "+"); ok && CheckName(name) == nil {
			requests = append(requests, Request{name, filepath.Join(d.requests(), entry)})
		}
	}
	return requests
}

// Answer ends the wait.
func (r Request) Answer() { _ = os.Remove(r.path) }

// TakeChanged returns the names whose files have changed since the last call, or
// are changing. Those that have lost a credential map to true. The first call
// returns every name.
func (s *Store) TakeChanged() map[string]bool {
	s.catchUp()
	s.sweep(shareSweep)
	s.mu.Lock()
	defer s.mu.Unlock()
	changed, more := s.changed, s.waiting
	if changed == nil {
		changed, more = map[string]bool{}, s.files
	}
	for name := range more {
		if !changed[name] {
			changed[name] = false
		}
	}
	s.changed = map[string]bool{}
	return changed
}

// noteChangeLocked is given an identity's record before a change, and its claims after it.
func (s *Store) noteChangeLocked(name string, before Record, after []string) {
	if s.changed != nil {
		lost := slices.ContainsFunc(claims(before), func(claim string) bool { return !slices.Contains(after, claim) })
		s.changed[name] = s.changed[name] || lost
	}
}

// Content returns a file as it is now, or nil if there is none. It is not known
// while the file is being saved or cannot be read, or the whole folder is missing.
func (s *Store) Content(name string) (data []byte, known bool) {
	if s.file(name) == nil && !exists(s.dir.identityPath(name)) {
		return nil, exists(s.dir.identities())
	}
	f := s.follow(name)
	s.look(f, lookAtStamp)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.dropped {
		return nil, exists(s.dir.identities()) && !exists(f.path)
	}
	return append([]byte{}, f.data...), f.isSettled() && f.readErr == nil
}

// Put changes a file from what [Store.Content] gave to data, which is in force at
// once. Nil is no file. The caller holds [Dir.Lock].
func (s *Store) Put(name string, was, data []byte) error {
	path := s.dir.identityPath(name)
	var err error
	switch {
	case was == nil && data == nil:
	case was == nil:
		err = textfile.Create(path, data) // invite takes no lock
	case data == nil:
		err = os.Remove(path)
		textfile.SyncDir(s.dir.identities())
	case !bytes.Equal(was, data):
		err = textfile.Replace(path, data)
	}
	if err != nil {
		return err
	}
	f := s.lockFile(s.follow(name))
	defer f.mu.Unlock()
	f.read(time.Now(), lookAtContent)
	switch {
	case !f.missing.IsZero():
		f.dropped = true
		s.forget(name)
		return nil
	case data != nil && bytes.Equal(f.data, data):
		s.accept(f, f.parse())
	}
	s.classify(f)
	return nil
}

// Withhold suspends an identity whose file is known to be out of date, until the next Put.
func (s *Store) Withhold(name string, cause error) {
	f := s.file(name)
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.dropped {
		f.lapses = time.Time{}
		s.putInForce(suspend(name, f.data, f.lastGood, fmt.Errorf("%s: another head has changed it: %w", f.path, cause)))
	}
}

package state

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

const (
	// settleTime is how long an edited file must stay the same to count as saved.
	// The first half of a file may be valid, and lack its deny rules.
	settleTime = 700 * time.Millisecond
	// longestSave is how long a file that keeps changing keeps its old version,
	// which must not outlive the promised 2 s.
	longestSave = 1200 * time.Millisecond
	// renameGap is how long a file may be missing while an editor replaces it.
	renameGap = 50 * time.Millisecond
	// coarsestClock is the longest step of a file's times, which is FAT's.
	coarsestClock = 2 * time.Second
)

// file follows one identity file.
type file struct {
	name, path string
	listing    int // the latest that had it; guarded by Store.mu

	mu       sync.Mutex // guards the rest, and is held while the file is read
	dropped  bool       // from the store, which makes a new file if the name returns
	lastGood Record     // the latest version that had no fault

	looked time.Time
	stamp  stamp
	// stampSuffices says that any later write will change the stamp.
	stampSuffices bool
	data          []byte
	readErr       error

	changed time.Time // when data last changed
	// unsettled is when data first differed from the version in force, or zero.
	unsettled time.Time
	missing   time.Time // since when the file has been missing, or zero
	lapses    time.Time // when a credential of the version in force ends, or zero
	overdue   bool      // it is suspended for taking longer than longestSave
}

// stamp is what a file's metadata says of its content.
type stamp struct {
	inode             uint64
	size              int64
	modified, changed int64 // Unix nanoseconds
	isLink            bool
}

// depth says how hard to look at a file.
type depth int

const (
	lookIfDue depth = iota
	lookAtStamp
	lookAtContent
)

// follow returns the file of a name that the folder has, or has had.
func (s *Store) follow(name string) *file {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files[name] == nil {
		s.files[name] = &file{name: name, path: s.dir.identityPath(name)}
	}
	return s.files[name]
}

// lockFile locks f, or its successor if another goroutine has found it missing,
// which may no longer be so.
func (s *Store) lockFile(f *file) *file {
	for f.mu.Lock(); f.dropped; f.mu.Lock() {
		f.mu.Unlock()
		f = s.follow(f.name)
	}
	return f
}

// look puts a file's change in force if it has settled. It reports whether one
// is still on its way.
func (s *Store) look(f *file, depth depth) (pending bool) {
	f = s.lockFile(f)
	defer f.mu.Unlock()
	now := time.Now()
	if depth == lookIfDue && f.isSettled() && now.Sub(f.looked) < recheckAfter {
		return false
	}
	wasSettled, wasLink := f.isSettled(), f.stamp.isLink
	f.read(now, depth)
	switch {
	case f.missing.IsZero():
		s.settle(f, now)
	case now.Sub(f.missing) >= renameGap, f.changed.IsZero():
		f.dropped = true
		s.forget(f.name)
		return false
	}
	if f.isSettled() != wasSettled || f.stamp.isLink != wasLink {
		s.classify(f)
	}
	return !f.isSettled() && !f.overdue
}

func (f *file) isSettled() bool { return f.unsettled.IsZero() && f.missing.IsZero() }

func (s *Store) classify(f *file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.waiting, f.name)
	delete(s.links, f.name)
	if !f.isSettled() {
		s.waiting[f.name] = f
	}
	if f.stamp.isLink {
		s.links[f.name] = true
	}
}

// await returns when the file as it is now, or a later version, is in force.
func (s *Store) await(f *file) {
	// The bound is for a file that keeps vanishing and coming back.
	deadline := time.Now().Add(2 * longestSave)
	for s.look(f, lookAtStamp) && time.Now().Before(deadline) {
		time.Sleep(renameGap / 2)
	}
}

// read notes any change of content.
func (f *file) read(now time.Time, depth depth) {
	f.looked = now
	stamp, err := stampOf(f.path)
	looksSame := err == nil && f.readErr == nil && stamp == f.stamp
	if looksSame && f.stampSuffices && f.isSettled() && depth != lookAtContent {
		return
	}
	data, err := readFile(f.path)
	if errors.Is(err, os.ErrNotExist) && !stamp.isLink {
		if f.missing.IsZero() {
			f.missing = now
		}
		return
	}
	f.missing = time.Time{}
	if err != nil && looksSame {
		return // the head is short of something; the file is not at fault
	}
	if f.changed.IsZero() || !bytes.Equal(data, f.data) || fmt.Sprint(err) != fmt.Sprint(f.readErr) {
		f.changed = now
		if f.unsettled.IsZero() {
			f.unsettled = now
		}
	}
	f.stamp, f.data, f.readErr = stamp, data, err
	f.stampSuffices = stampsShowEveryWrite && now.Sub(time.Unix(0, stamp.changed)) > coarsestClock
}

// settle puts a changed file in force once it is known to be whole, and an
// unchanged one again once one of its credentials has ended.
func (s *Store) settle(f *file, now time.Time) {
	if f.unsettled.IsZero() {
		if !f.lapses.IsZero() && !now.Before(f.lapses) {
			s.accept(f, f.parse())
		}
		return
	}
	saved := !s.discovery.started.Load() || now.Sub(f.changed) >= settleTime
	overdue := now.Sub(f.unsettled) >= longestSave
	if !saved && !f.changed.Equal(now) && overdue == f.overdue {
		return // nothing is new since the last look, which spares the parser
	}
	switch version := f.parse(); {
	case saved, version.whole:
		s.accept(f, version)
	case overdue:
		f.overdue = true
		s.putInForce(suspend(f.name, f.data, f.lastGood, fmt.Errorf("%s: it is still being written", f.path)))
	}
}

// version is a file's content, parsed. It is whole if no half-saved file could have it.
type version struct {
	Record
	whole bool
}

func (f *file) parse() version {
	if f.readErr != nil {
		return version{Record: suspend(f.name, f.data, f.lastGood, f.readErr)}
	}
	record, whole, fault := parseIdentity(f.path, f.name, f.data)
	if fault != nil {
		return version{Record: suspend(f.name, f.data, f.lastGood, fault)}
	}
	return version{record, whole}
}

func (s *Store) accept(f *file, v version) {
	f.unsettled, f.overdue, f.lapses = time.Time{}, false, v.Lapses
	if v.Fault == nil {
		f.lastGood = v.Record
	}
	s.putInForce(v.Record)
}

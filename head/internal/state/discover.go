package state

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// patrolBatch is how many files one Reload reads although nothing points to them.
	patrolBatch = 32
	// sweepInterval bounds how often unknown credentials make the store look at every file.
	sweepInterval = time.Second
	// clockTick is more than the step of a folder's modification time, on most systems.
	clockTick = 20 * time.Millisecond
)

// discovery finds the files that have changed while no connection was using
// them. It goes by the system's notices where they tell of every change, and
// otherwise by listing the folder and looking at each file's stamp.
type discovery struct {
	wantsNotices bool
	// started is false during the first reading, when no file has to settle.
	started atomic.Bool

	mu      sync.Mutex  // guards the rest, and is held while files are read
	folder  os.FileInfo // the folder that notices are about; nil if there is none
	notices *notices    // nil where there are none
	// listed is the folder's modification time at the last listing, or zero if a
	// later change might have the same.
	listed time.Time
	swept  time.Time // zero if the folder has changed since
	patrol []*file   // still to be read in this round
}

// Close stops the notices.
func (s *Store) Close() {
	d := &s.discovery
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wantsNotices = false
	d.stopNotices()
}

func (d *discovery) stopNotices() {
	if d.notices != nil {
		d.notices.close()
		d.notices = nil
	}
}

// Reload applies the changes that have settled. While nothing changes, its cost
// does not grow with the number of files.
func (s *Store) Reload() {
	s.catchUp()
	for _, f := range s.waitingFiles() {
		s.look(f, lookAtStamp)
	}
	// The patrol finds in the end what no notice tells of, such as a write through a hard link.
	for _, f := range s.nextOnPatrol() {
		s.look(f, lookAtContent)
	}
}

func (s *Store) nextOnPatrol() []*file {
	d := &s.discovery
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.patrol) == 0 {
		s.listLocked()
		d.patrol = s.allFiles()
	}
	batch := d.patrol[:min(patrolBatch, len(d.patrol))]
	d.patrol = d.patrol[len(batch):]
	return batch
}

// search takes ever dearer steps to bring the store up to date, until found is content.
func (s *Store) search(found func() bool) {
	for _, step := range []func(){s.catchUp, func() { s.sweep(sweepInterval) }, s.awaitEdits} {
		if found() {
			return
		}
		step()
	}
	found()
}

// catchUp looks at the files that notices or the folder's listing point to.
func (s *Store) catchUp() {
	d := &s.discovery
	d.mu.Lock()
	defer d.mu.Unlock()
	folder, _ := os.Stat(s.dir.identities())
	var entries []string
	complete := os.SameFile(folder, d.folder)
	if complete && d.notices != nil {
		entries, complete = d.notices.drain()
	}
	if !complete {
		s.startOverLocked(folder)
		return
	}
	mustList := !s.noticesSufficeLocked() && !folder.ModTime().Equal(d.listed)
	slices.Sort(entries)
	for _, entry := range slices.Compact(entries) {
		name, fault := identityOf(entry)
		if name != "" {
			s.look(s.follow(name), lookAtStamp)
		}
		mustList = mustList || fault != nil
	}
	if mustList {
		d.swept = time.Time{}
		s.listLocked()
	}
}

// startOverLocked is for a folder that is new, or whose notices have overflowed.
func (s *Store) startOverLocked(folder os.FileInfo) {
	d := &s.discovery
	d.stopNotices()
	d.folder = folder
	if d.wantsNotices && folder != nil {
		var err error
		d.notices, err = watch(s.dir.identities())
		if err != nil {
			s.logger.Debug("the identities folder is polled, since it gives no notice of changes", "cause", err)
		}
	}
	s.sweepLocked()
	s.listLocked()
}

// noticesSufficeLocked is false with symbolic links, whose targets change in silence.
func (s *Store) noticesSufficeLocked() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.discovery.notices != nil && len(s.links) == 0
}

// sweep looks at every file, unless notices suffice or a sweep began lately.
func (s *Store) sweep(lately time.Duration) {
	d := &s.discovery
	d.mu.Lock()
	defer d.mu.Unlock()
	if !s.noticesSufficeLocked() && time.Since(d.swept) >= lately {
		s.sweepLocked()
	}
}

func (s *Store) sweepLocked() {
	s.discovery.swept = time.Now()
	for _, f := range s.allFiles() {
		s.look(f, lookAtStamp)
	}
}

// awaitEdits waits for the files that are being saved, but not for those that are going.
func (s *Store) awaitEdits() {
	deadline := time.Now().Add(longestSave)
	for _, f := range s.waitingFiles() {
		if _, err := os.Lstat(f.path); err == nil && time.Now().Before(deadline) {
			s.await(f)
		}
	}
}

// listLocked looks at the files that have come or gone. If the folder cannot be
// listed, say for want of descriptors, the known files are still followed.
func (s *Store) listLocked() {
	entries, modified, err := listFolder(s.dir.identities())
	s.discovery.listed = time.Time{}
	if time.Since(modified).Abs() > clockTick {
		s.discovery.listed = modified
	}
	var strays []error
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		strays = append(strays, err)
	}
	unknown, absent := s.compare(entries)
	for _, entry := range unknown {
		name, fault := identityOf(entry)
		if fault != nil {
			strays = append(strays, fmt.Errorf("%q is not read: %w", filepath.Join(s.dir.identities(), entry), fault))
		}
		if name != "" {
			s.look(s.follow(name), lookAtStamp)
		}
	}
	for _, f := range absent {
		s.look(f, lookAtStamp)
	}
	s.setStrays(strays)
}

// compare returns the entries that are not followed, and the followed files that are not among them.
func (s *Store) compare(entries []string) (unknown []string, absent []*file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listings++
	for _, entry := range entries {
		name, ok := strings.CutSuffix(entry, ".toml")
		if f := s.files[name]; ok && f != nil {
			f.listing = s.listings
		} else {
			unknown = append(unknown, entry)
		}
	}
	if len(entries)-len(unknown) == len(s.files) {
		return unknown, nil
	}
	for _, f := range s.files {
		if f.listing != s.listings {
			absent = append(absent, f)
		}
	}
	return unknown, absent
}

// listFolder does without the sorting of [os.ReadDir]. With an error, modified is zero.
func listFolder(path string) (entries []string, modified time.Time, err error) {
	folder, err := os.Open(path)
	if err != nil {
		return nil, time.Time{}, err
	}
	defer folder.Close()
	info, err := folder.Stat()
	if err != nil {
		return nil, time.Time{}, err
	}
	entries, err = folder.Readdirnames(0)
	if err != nil {
		return entries, time.Time{}, err
	}
	return entries, info.ModTime(), nil
}

// identityOf returns the identity that a folder's entry stands for. Without one,
// it has a fault if it looks as if it was meant to.
func identityOf(entry string) (name string, fault error) {
	name, ok := strings.CutSuffix(entry, ".toml")
	switch lower := strings.ToLower(entry); {
	case strings.HasPrefix(entry, "."):
		return "", nil
	case ok:
		if err := CheckName(name); err != nil {
			return "", err
		}
		return name, nil
	case strings.HasSuffix(lower, ".toml"), strings.HasSuffix(lower, ".toml.txt"):
		return "", errors.New("an identity's file name must end in .toml")
	}
	return "", nil // a backup, or an editor's own file
}

func (s *Store) setStrays(strays []error) {
	slices.SortFunc(strays, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
	s.mu.Lock()
	known := map[string]bool{}
	for _, fault := range s.strays {
		known[fault.Error()] = true
	}
	s.strays = strays
	s.mu.Unlock()
	s.logFaults(slices.DeleteFunc(slices.Clone(strays), func(fault error) bool { return known[fault.Error()] }))
}

func (s *Store) allFiles() []*file {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]*file, 0, len(s.files)), maps.Values(s.files))
}

func (s *Store) waitingFiles() []*file {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.waiting))
}

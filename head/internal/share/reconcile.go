package share

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
)

// workSlice is how long a round works before it looks for more urgent changes.
const workSlice = 100 * time.Millisecond

// reconcileSomeLocked works on the dirty names, the most urgent first. If the bucket
// takes no writes, the changes from other heads are still applied.
func (s *Sharing) reconcileSomeLocked() (failure error) {
	names := s.byUrgencyLocked()
	deadline := time.Now().Add(workSlice)
	for _, name := range names {
		if time.Now().After(deadline) {
			break
		}
		merged, ok := s.updateFileLocked(name)
		if !ok {
			s.deferLocked(name)
			continue
		}
		if s.bucket.values[name].includes(merged) {
			s.finishLocked(name)
			continue
		}
		if failure != nil {
			s.deferLocked(name)
			continue
		}
		began := time.Now()
		failure = s.publishLocked(name, merged)
		if failure != nil {
			deadline = deadline.Add(time.Since(began))
		}
	}
	return failure
}

func (s *Sharing) finishLocked(name string) {
	delete(s.dirty, name)
	delete(s.urgent, name)
	delete(s.commanded, name)
}

func (s *Sharing) deferLocked(name string) {
	delete(s.dirty, name)
	s.deferred[name] = true
}

func (s *Sharing) publishLocked(name string, v version) error {
	switch err := s.bucket.put(s.life, name, v, s.urgent[name]); {
	case errors.Is(err, errOvertaken): // it stays dirty, and the next round has the other head's version
	case errors.Is(err, nats.ErrMaxPayload):
		s.logger.Error("an identity's file is too large for NATS, so the other heads do not have it", "identity", name)
		s.finishLocked(name)
	case err != nil:
		return err
	default:
		s.finishLocked(name)
	}
	return nil
}

// byUrgencyLocked orders the dirty names so that what takes access away never
// waits behind thousands of other changes: lost credentials, then edits, then the rest.
func (s *Sharing) byUrgencyLocked() []string {
	var urgent, edited, rest []string
	for name := range s.dirty {
		_, here := s.store.Record(name)
		theirs := s.bucket.values[name]
		known := s.journal.notes[name].Digest != ""
		switch {
		case s.urgent[name], known && theirs.Urgent && s.lacksLocked(name), known && !here, here && theirs.File == nil && len(theirs.Clock) > 0:
			urgent = append(urgent, name)
		case known:
			edited = append(edited, name)
		default:
			rest = append(rest, name)
		}
	}
	return slices.Concat(urgent, edited, rest)
}

// updateFileLocked merges a name's file with the bucket's value, and writes the
// outcome to the folder. It is not ok if that must be tried again later.
func (s *Sharing) updateFileLocked(name string) (merged version, ok bool) {
	theirs := s.bucket.values[name]
	if theirs.fault != nil {
		return s.withholdLocked(name, theirs.fault)
	}
	for _, receipt := range theirs.Receipts {
		if err := s.dir.KeepReceipt(receipt); err != nil {
			return s.withholdLocked(name, err)
		}
	}
	unlock, err := s.dir.Lock()
	if err != nil {
		return s.withholdLocked(name, err)
	}
	defer unlock()
	file, known := s.store.Content(name)
	if !known {
		return version{}, false // the store suspends a file that stays so
	}
	mine := s.versionOfLocked(name, file)
	merged, conflict := merge(mine, theirs.version)
	if !sameFile(merged.File, file) || s.withheld[name] {
		if err := s.store.Put(name, file, merged.File); err != nil {
			return s.withholdLocked(name, err)
		}
		delete(s.withheld, name)
	}
	if noted := s.journal.notes[name]; !maps.Equal(merged.Clock, noted.Clock) || digest(merged.File) != noted.Digest {
		s.journal.put(name, merged)
	}
	switch {
	case conflict && merged.File == nil:
		s.logger.Warn("one head revoked an identity while another changed it, so it is revoked", "identity", name)
	case conflict:
		s.logger.Error("two heads changed an identity at once, so it is suspended: its file has both versions to choose from", "identity", name)
	}
	return merged, true
}

// versionOfLocked returns the journal's version of a name, or the next one if the
// file has been changed on this head.
func (s *Sharing) versionOfLocked(name string, file []byte) version {
	noted := s.journal.notes[name]
	mine := version{Clock: noted.Clock, File: file, Receipts: noted.Receipts}
	// A file that came just before a crash may have no note, and its revocation must not pass unseen.
	revokedUnnoted := file == nil && s.commanded[name] && s.lacksLocked(name)
	if digest(file) == noted.Digest && !revokedUnnoted {
		return mine
	}
	var receipts []string
	switch record, _ := s.store.Record(name); {
	case record.Receipt != "":
		receipts = []string{record.Receipt}
	case record.Enrollment != nil && record.Enrollment.Uses > 0 && len(noted.Clock) == 0:
		// These are the uses that it had before identities were shared.
		receipts, _ = s.dir.Receipts(*record.Enrollment)
	}
	return mine.next(s.self, file, receipts...)
}

// lacksLocked reports whether the bucket has a change to name that the folder has not.
func (s *Sharing) lacksLocked(name string) bool {
	theirs, noted := s.bucket.values[name], version{Clock: s.journal.notes[name].Clock}
	return theirs.fault != nil || !noted.includes(theirs.version)
}

// withholdLocked suspends an identity if the cluster has a version that the folder cannot be given.
func (s *Sharing) withholdLocked(name string, cause error) (version, bool) {
	if !s.lacksLocked(name) {
		return version{}, false
	}
	if !s.withheld[name] {
		s.logger.Error("cannot take over another head's change to an identity", "identity", name, "cause", cause)
	}
	s.withheld[name] = true
	s.store.Withhold(name, errors.New("this head cannot take that over: see the log"))
	return version{}, false
}

package state

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
)

const (
	// ReloadInterval is how often a head calls [Store.Reload], and resolves each
	// connection's credential again.
	ReloadInterval = 250 * time.Millisecond
	// recheckAfter makes every second such resolution look at the file.
	recheckAfter = 400 * time.Millisecond
)

// Store is the identities of a state folder, as an [auth.IdentityProvider].
//
// Resolving a credential looks at the one file that grants it. So taking access
// away never depends on how many other files there are, on what is happening to
// them, or on a notification. Finding the files that are new, or changed while
// nobody uses them, is the job of discover.go.
type Store struct {
	dir    Dir
	logger *slog.Logger
	table  *auth.Table

	// serving is set for a head's store. A command's only reads.
	serving   bool
	discovery discovery
	enrolling sync.Mutex // queues this process's enrolments for the folder's lock

	// mu comes after discovery's lock and a file's, and is never held during I/O.
	mu       sync.Mutex
	files    map[string]*file
	records  map[string]Record
	holders  map[string][]string // the names that hold each claim
	waiting  map[string]*file    // changed, and not yet in force
	links    map[string]bool     // the files that are symbolic links
	changed  map[string]bool     // since TakeChanged; nil until its first call
	strays   []error             // faults that belong to no identity
	revision uint64              // how often records has changed
	listings int                 // how often the folder has been listed
}

// Record is one identity file. With a Fault, its Entry is suspended.
type Record struct {
	Name string
	auth.Entry
	Fault error
	// Lapses is when the first of its credentials that has an end of its own ends.
	Lapses time.Time
	// Enrollment is set for an enrolment URL.
	Enrollment *Enrollment
	// EnrolledBy and Receipt are set for a worker that such a URL has enrolled.
	EnrolledBy, Receipt string
}

// Expired reports whether the identity has ended.
func (r Record) Expired() bool {
	expires := r.Policy.Identity().Expires
	return !expires.IsZero() && !time.Now().Before(expires)
}

// OpenStore reads the identities for a head, which must close the store. A broken
// file is a fault of that identity, not an error.
func OpenStore(dir Dir, logger *slog.Logger) *Store { return newStore(dir, logger, true) }

// Load reads the identities without logging, into a store that needs no closing.
func (d Dir) Load() *Store { return newStore(d, slog.New(slog.DiscardHandler), false) }

func newStore(dir Dir, logger *slog.Logger, serving bool) *Store {
	s := &Store{
		dir: dir, logger: logger, table: auth.NewTable(), serving: serving, discovery: discovery{wantsNotices: serving},
		files: map[string]*file{}, records: map[string]Record{}, holders: map[string][]string{},
		waiting: map[string]*file{}, links: map[string]bool{},
	}
	s.catchUp()
	s.discovery.started.Store(true)
	return s
}

// Resolve implements [auth.IdentityProvider] for connections that are open. It
// never waits: a file that is being saved keeps its old version for a moment.
func (s *Store) Resolve(c auth.Credential) (*acl.Policy, error) {
	policy, err := s.table.Resolve(c)
	if err != nil {
		return nil, err
	}
	if f := s.file(policy.Identity().ID); f != nil {
		s.look(f, lookIfDue)
	}
	return s.table.Resolve(c)
}

// SigningKey implements [auth.IdentityProvider].
func (s *Store) SigningKey(id [32]byte) ssh.PublicKey { return s.table.SigningKey(id) }

// AtLogin returns a provider for which every change to the folder counts at once.
// It waits for a file that is being saved.
func (s *Store) AtLogin() auth.IdentityProvider { return atLogin{s} }

type atLogin struct{ store *Store }

func (a atLogin) Resolve(c auth.Credential) (policy *acl.Policy, err error) {
	a.store.search(func() bool {
		policy, err = a.store.resolveSettled(c)
		return err == nil
	})
	return policy, err
}

func (a atLogin) SigningKey(id [32]byte) (key ssh.PublicKey) {
	a.store.search(func() bool {
		key = a.store.table.SigningKey(id)
		return key != nil
	})
	return key
}

// resolveSettled goes round again if the credential has moved to another file.
func (s *Store) resolveSettled(c auth.Credential) (*acl.Policy, error) {
	for checked := ""; ; {
		policy, err := s.table.Resolve(c)
		if err != nil || policy.Identity().ID == checked {
			return policy, err
		}
		checked = policy.Identity().ID
		if f := s.file(checked); f != nil {
			s.await(f)
		}
	}
}

func (s *Store) file(name string) *file {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.files[name]
}

// Record returns the identity of that name, if there is one.
func (s *Store) Record(name string) (Record, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	record, found := s.records[name]
	return record, found
}

// Records returns the identities, sorted by name.
func (s *Store) Records() []Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	records := make([]Record, 0, len(s.records))
	for _, name := range slices.Sorted(maps.Keys(s.records)) {
		records = append(records, s.records[name])
	}
	return records
}

// Revision changes whenever the records do.
func (s *Store) Revision() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision
}

// Faults returns everything that is wrong in the identities folder.
func (s *Store) Faults() []error {
	records := s.Records()
	s.mu.Lock()
	defer s.mu.Unlock()
	faults := slices.Clone(s.strays)
	for _, record := range records {
		if record.Fault != nil {
			faults = append(faults, record.Fault)
		}
		for _, claim := range claims(record) {
			// Each pair is named once, at its later file.
			if holders := s.holders[claim]; len(holders) > 1 && slices.Min(holders) != record.Name {
				faults = append(faults, s.dir.sharedCredential(record.Name, slices.Min(holders), claim))
			}
		}
	}
	return faults
}

// putInForce replaces an identity's record. Its file's lock is held.
func (s *Store) putInForce(record Record) {
	name, wanted := record.Name, claims(record)
	if record.Receipt != "" && s.serving {
		if err := s.dir.KeepReceipt(record.Receipt); err != nil {
			s.logger.Error("cannot keep a worker's receipt, so revoking it would give its enrolment URL a use back", "identity", name, "cause", err)
		}
	}
	var faults []error
	s.mu.Lock()
	before := s.records[name]
	s.noteChangeLocked(name, before, wanted)
	if record.Fault != nil && fmt.Sprint(record.Fault) != fmt.Sprint(before.Fault) {
		faults = append(faults, record.Fault)
	}
	s.releaseClaimsLocked(before)
	for _, claim := range wanted {
		if others := s.holders[claim]; len(others) > 0 {
			faults = append(faults, s.dir.sharedCredential(name, others[0], claim))
		}
		s.holders[claim] = append(s.holders[claim], name)
	}
	s.records[name] = record
	s.revision++
	s.table.Put(record.Entry)
	s.mu.Unlock()

	s.logFaults(faults)
	if record.Fault == nil && s.discovery.started.Load() {
		s.logger.Info("identity loaded", "identity", name)
	}
}

// forget drops a file that has gone. Its lock is held.
func (s *Store) forget(name string) {
	s.mu.Lock()
	record, wasInForce := s.records[name]
	s.releaseClaimsLocked(record)
	s.noteChangeLocked(name, record, nil)
	delete(s.records, name)
	s.revision++
	delete(s.files, name)
	delete(s.waiting, name)
	delete(s.links, name)
	s.table.Delete(name)
	s.mu.Unlock()
	if wasInForce {
		s.logger.Info("identity removed", "identity", name)
	}
}

func (s *Store) releaseClaimsLocked(record Record) {
	for _, claim := range claims(record) {
		s.holders[claim] = slices.DeleteFunc(s.holders[claim], func(name string) bool { return name == record.Name })
		if len(s.holders[claim]) == 0 {
			delete(s.holders, claim)
		}
	}
}

func (s *Store) logFaults(faults []error) {
	for _, fault := range faults {
		s.logger.Error("an identity file grants nothing until it is mended", "fault", fault)
	}
}

// holdersOf returns the names of the identities that list a credential.
func (s *Store) holdersOf(claim string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.holders[claim])
}

func (d Dir) sharedCredential(name, other, claim string) error {
	return fmt.Errorf("%s: %s is also in %s.toml, so neither identity may use it: remove it from one", d.identityPath(name), claim, other)
}

// claims describes each credential of record, once, in words that are the same
// for the same credential.
func claims(record Record) []string {
	var all []string
	hashes := record.APIKeyHashes
	if record.Enrollment != nil {
		hashes = record.Enrollment.hashes
	}
	for _, hash := range hashes {
		all = append(all, hashClaim(hash))
	}
	for _, key := range record.Keys {
		fingerprint, principals := ssh.FingerprintSHA256(key.Key), key.Principals
		if !key.Authority {
			all = append(all, "the key "+fingerprint)
			continue
		}
		if len(principals) == 0 {
			principals = []string{record.Name}
		}
		for _, principal := range principals {
			all = append(all, fmt.Sprintf("the principal %q of the CA %s", principal, fingerprint))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func hashClaim(hash string) string { return "the API key hash " + hash }

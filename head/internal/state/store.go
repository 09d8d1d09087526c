package state

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
)

const (
	// ReloadInterval is how often a head calls [Store.Reload].
	ReloadInterval = 250 * time.Millisecond
	// settleTime is how long an edited file must stay the same to count as saved.
	settleTime = 700 * time.Millisecond
	// renameGap is how long a file may be missing while an editor replaces it.
	renameGap = 50 * time.Millisecond
	// clockTick is more than the step of a file's modification time.
	clockTick = 20 * time.Millisecond
	// rereadBatch is how many files one Reload reads although they look unchanged.
	rereadBatch = 256
)

// Store is the identities of a state folder, as an [auth.IdentityProvider]. It
// polls, which works on every file system and through symbolic links.
type Store struct {
	dir    Dir
	logger *slog.Logger

	current atomic.Pointer[snapshot]
	// folderTime is the folder's modification time as Reload last saw it, in
	// nanoseconds, or 0 if a later change might have the same.
	folderTime atomic.Int64

	mu      sync.Mutex // held for a whole Reload
	files   map[string]*file
	strays  []error // faults that belong to no identity
	reloads int
}

type snapshot struct {
	table   *auth.Table
	records []Record
	faults  []error
}

// Record is one identity file. With a Fault, its Entry is suspended.
type Record struct {
	Name string
	auth.Entry
	Fault error
}

// file follows one identity file from one Reload to the next.
type file struct {
	record   Record     // in force; without a Policy until a first version has settled
	lastGood auth.Entry // from the latest version that had no fault

	info    os.FileInfo
	data    []byte
	readErr error
	// unsettled is when data first differed from the version in force, or zero.
	unsettled, changed time.Time
}

// OpenStore reads the identities. A broken file is a fault of that identity, not
// an error.
func OpenStore(dir Dir, logger *slog.Logger) *Store {
	s := &Store{dir: dir, logger: logger, files: map[string]*file{}}
	s.current.Store(&snapshot{table: auth.NewTable()})
	s.Reload()
	return s
}

// Resolve implements [auth.IdentityProvider].
func (s *Store) Resolve(c auth.Credential) (*acl.Policy, error) {
	return s.current.Load().table.Resolve(c)
}

// SigningKey implements [auth.IdentityProvider].
func (s *Store) SigningKey(id [32]byte) ssh.PublicKey { return s.current.Load().table.SigningKey(id) }

// Records returns the identities, sorted by name.
func (s *Store) Records() []Record { return s.current.Load().records }

// Faults returns everything that is wrong in the identities folder.
func (s *Store) Faults() []error { return s.current.Load().faults }

// Refresh reloads if a file has come or gone, and otherwise costs one stat. A
// head calls it at each login, so that invite and revoke count at once.
func (s *Store) Refresh() {
	if !s.folderChanged() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folderChanged() {
		s.reloadLocked()
	}
}

func (s *Store) folderChanged() bool {
	info, err := os.Stat(s.dir.identities())
	return err == nil && info.ModTime().UnixNano() != s.folderTime.Load()
}

// Reload applies the changes that have settled, and reports whether there were any.
func (s *Store) Reload() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.current.Load()
	s.reloadLocked()
	return s.current.Load() != before
}

func (s *Store) reloadLocked() {
	var folderTime int64
	if info, err := os.Stat(s.dir.identities()); err == nil && time.Since(info.ModTime()).Abs() > clockTick {
		folderTime = info.ModTime().UnixNano()
	}
	strays := s.discoverLocked()
	changed := fmt.Sprint(strays) != fmt.Sprint(s.strays)
	s.strays = strays

	var missing []string
	stride := len(s.files)/rereadBatch + 1
	for i, name := range slices.Sorted(maps.Keys(s.files)) {
		if s.files[name].read(s.dir.identityPath(name), (i+s.reloads)%stride == 0) {
			changed = s.settleLocked(name) || changed
		} else {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		time.Sleep(renameGap)
	}
	for _, name := range missing {
		if s.files[name].read(s.dir.identityPath(name), true) {
			changed = s.settleLocked(name) || changed
			continue
		}
		delete(s.files, name)
		s.logger.Info("identity removed", "identity", name)
		changed = true
	}
	if changed {
		s.publishLocked()
	}
	s.reloads++
	s.folderTime.Store(folderTime)
}

// discoverLocked starts to follow new files. If the folder cannot be listed, say
// for want of descriptors, the known files are still followed.
func (s *Store) discoverLocked() (faults []error) {
	entries, err := os.ReadDir(s.dir.identities())
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		faults = append(faults, err)
	}
	for _, entry := range entries {
		name, ok := strings.CutSuffix(entry.Name(), ".toml")
		if s.files[name] != nil && ok || strings.HasPrefix(name, ".") {
			continue
		}
		if lower := strings.ToLower(name); !ok && !strings.HasSuffix(lower, ".toml") && !strings.HasSuffix(lower, ".toml.txt") {
			continue // a backup, or an editor's own file
		}
		err := errors.New("an identity's file name must end in .toml")
		if ok {
			err = CheckName(name)
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%q is not read: %w", filepath.Join(s.dir.identities(), entry.Name()), err))
			continue
		}
		s.files[name] = &file{record: Record{Name: name}}
	}
	return faults
}

// read notes any change of content, and reports whether the file is there.
func (f *file) read(path string, always bool) bool {
	info, err := os.Stat(path)
	if errors.Is(err, os.ErrNotExist) {
		if _, err := os.Lstat(path); err != nil {
			return false
		}
	}
	looksSame := err == nil && f.info != nil && f.readErr == nil && os.SameFile(info, f.info) &&
		info.Size() == f.info.Size() && info.Mode() == f.info.Mode() && info.ModTime().Equal(f.info.ModTime())
	if looksSame && !always && f.unsettled.IsZero() {
		return true
	}
	data, err := readFile(path)
	if err != nil && looksSame {
		return true // the head is short of something; the file is not at fault
	}
	if f.changed.IsZero() || !bytes.Equal(data, f.data) || fmt.Sprint(err) != fmt.Sprint(f.readErr) {
		f.changed = time.Now()
		if f.unsettled.IsZero() {
			f.unsettled = f.changed
		}
	}
	f.info, f.data, f.readErr = info, data, err
	return true
}

// settleLocked puts a changed file in force once it is known to be whole, and
// reports whether its record changed. The first half of a file may be valid and
// lack its deny rules.
func (s *Store) settleLocked(name string) bool {
	f, path := s.files[name], s.dir.identityPath(name)
	if f.unsettled.IsZero() {
		return false
	}
	entry, whole, fault := auth.Entry{}, false, f.readErr
	if fault == nil {
		entry, whole, fault = parseIdentity(path, name, f.data)
	}
	switch {
	case whole, s.reloads == 0, time.Since(f.changed) >= settleTime:
		f.unsettled = time.Time{}
	case time.Since(f.unsettled) < 2*settleTime:
		return false
	default:
		// The old version must not outlive the promised 2 s.
		fault = fmt.Errorf("%s: it is still being written", path)
	}
	if fault != nil {
		entry = suspend(name, f.data, f.lastGood)
	} else {
		f.lastGood = entry
		if s.reloads > 0 {
			s.logger.Info("identity loaded", "identity", name)
		}
	}
	f.record = Record{Name: name, Entry: entry, Fault: fault}
	return true
}

func (s *Store) publishLocked() {
	next := &snapshot{faults: slices.Clone(s.strays)}
	var entries []auth.Entry
	for _, name := range slices.Sorted(maps.Keys(s.files)) {
		record := s.files[name].record
		if record.Policy == nil {
			continue
		}
		next.records, entries = append(next.records, record), append(entries, record.Entry)
		if record.Fault != nil {
			next.faults = append(next.faults, record.Fault)
		}
	}
	next.faults = append(next.faults, s.dir.sharedCredentials(next.records)...)
	next.table = auth.NewTable(entries...)

	reported := map[string]bool{}
	for _, fault := range s.current.Swap(next).faults {
		reported[fault.Error()] = true
	}
	for _, fault := range next.faults {
		if !reported[fault.Error()] {
			s.logger.Error("an identity file grants nothing until it is mended", "fault", fault)
		}
	}
}

// sharedCredentials names the pairs of files that list the same credential.
func (d Dir) sharedCredentials(records []Record) (faults []error) {
	holders := map[string]string{}
	for _, record := range records {
		for _, claim := range claims(record.Entry) {
			other, taken := holders[claim]
			if !taken {
				holders[claim] = record.Name
			} else if other != record.Name {
				faults = append(faults, fmt.Errorf("%s: %s is also in %s, so neither identity may use it: remove it from one",
					d.identityPath(record.Name), claim, filepath.Base(d.identityPath(other))))
			}
		}
	}
	return faults
}

// claims describes each credential of entry, once, in words that are the same
// for the same credential.
func claims(entry auth.Entry) []string {
	var all []string
	for _, hash := range entry.APIKeyHashes {
		all = append(all, fmt.Sprintf("the API key hash %.23s…", hash))
	}
	for _, key := range entry.Keys {
		fingerprint, principals := ssh.FingerprintSHA256(key.Key), key.Principals
		if !key.Authority {
			all = append(all, "the key "+fingerprint)
			continue
		}
		if len(principals) == 0 {
			principals = []string{entry.Policy.Identity().ID}
		}
		for _, principal := range principals {
			all = append(all, fmt.Sprintf("the principal %q of the CA %s", principal, fingerprint))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

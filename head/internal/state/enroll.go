package state

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// Enrollment is what makes a file an enrolment URL's. Nobody logs in as its
// identity, whose rules are the pattern for the workers that it enrols.
type Enrollment struct {
	// ID is what uses are counted under, so that a later URL of the same name starts anew.
	ID string
	// Uses is how many workers it may enrol, or 0 for any number.
	Uses   int
	hashes []string
}

// ErrUnknownURL refuses a request whose secret is in no file.
var ErrUnknownURL = errors.New("the head knows neither this enrolment URL nor this worker: they are revoked, mistyped or for another head")

var (
	enrollIDPattern = regexp.MustCompile(`^[a-z0-9]{1,32}$`)
	// A receipt is the proof of one use: the URL's ID, and the start of the worker's key hash.
	receiptPattern = regexp.MustCompile(`^[a-z0-9]{1,32}/[0-9a-f]{16}$`)
)

// readEnrollment fills in record's part in enrolment, as a URL or as a worker.
func (f identityFile) readEnrollment(record *Record) error {
	fault := func(key, text string) error { return &valueError{key: key, err: errors.New(text)} }
	record.EnrolledBy, record.Receipt = strings.TrimSpace(f.EnrolledBy), strings.TrimSpace(f.Receipt)
	id := strings.TrimSpace(f.EnrollID)
	switch {
	case record.Receipt != "" && !receiptPattern.MatchString(record.Receipt):
		return fault("receipt", "it is not as the head wrote it: restore it, or delete the line")
	case id == "" && f.EnrollUses == nil && len(f.EnrollKeyHashes) == 0:
		return nil
	case len(f.APIKeyHashes)+len(f.Keys) > 0:
		return fault("enroll_key_hashes", "an enrolment URL cannot log in as well: give api_key_hashes and keys a file of their own")
	case !enrollIDPattern.MatchString(id):
		return fault("enroll_id", "an enrolment URL needs one to count its uses under: up to 32 small letters and digits")
	case f.EnrollUses != nil && *f.EnrollUses < 1:
		return fault("enroll_uses", "write a whole number above 0, or leave the key out for any number")
	case len(f.Nodes) == 0:
		return fault("nodes", "an enrolment URL needs a glob for the names that it may give")
	}
	hashes, err := readCredentials(record, "enroll_key_hashes", f.EnrollKeyHashes, parseHash)
	record.Enrollment = &Enrollment{ID: id, hashes: hashes}
	if f.EnrollUses != nil {
		record.Enrollment.Uses = *f.EnrollUses
	}
	return err
}

// Grant is the identity that a request is to get.
type Grant struct {
	// By is the name of the enrolment URL.
	By      string
	Receipt string
	Data    []byte
	// Spare is how many uses the URL has besides this one.
	Spare int
}

// Enroll gives a worker its identity, and returns the URL's name, or "" if the
// worker had the identity already.
//
// Creating the worker's file is the one step that both takes the name and spends
// a use, so no crash leaves one without the other. The file holds the use's
// receipt, of which the head keeps a copy for when the worker is revoked.
func (s *Store) Enroll(request enroll.Request) (by string, err error) {
	if enrolled, err := s.Enrolled(request); enrolled || err != nil {
		return "", err
	}
	s.enrolling.Lock()
	defer s.enrolling.Unlock()
	unlock, err := s.dir.Lock()
	if err != nil {
		return "", s.cannotEnroll(err)
	}
	defer unlock()
	grant, err := s.Decide(request)
	if grant == nil {
		return "", err
	}
	if err := textfile.Create(s.dir.identityPath(request.Node), grant.Data); err != nil {
		return "", s.cannotEnroll(err)
	}
	s.look(s.follow(request.Node), lookAtStamp)
	return grant.By, nil
}

// cannotEnroll keeps the head's paths from the peer.
func (s *Store) cannotEnroll(cause error) error {
	s.logger.Error("cannot enrol a worker", "cause", cause)
	return retryable.Unavailable("the head cannot write to its state folder just now: see its log")
}

// Enrolled reports whether the request has been granted already, which holds
// after its URL has gone. It turns strangers away before they wait for any lock.
func (s *Store) Enrolled(request enroll.Request) (bool, error) {
	if f := s.file(request.Node); f != nil {
		s.await(f) // a name that has just been revoked is free
	}
	var enrolled, urlKnown bool
	s.search(func() bool {
		for _, name := range slices.Concat(s.holdersOfKey(request.APIKey), s.holdersOfKey(request.Secret)) {
			s.await(s.follow(name))
		}
		enrolled = slices.Contains(s.holdersOfKey(request.APIKey), request.Node)
		urlKnown = len(s.holdersOfKey(request.Secret)) > 0
		return enrolled || urlKnown
	})
	if !enrolled && !urlKnown {
		return false, ErrUnknownURL
	}
	return enrolled, nil
}

func (s *Store) holdersOfKey(key string) []string {
	return s.holdersOf(hashClaim(auth.HashAPIKey(key)))
}

// Decide returns the grant for a request, or nil if it has been granted already or
// is refused. The caller keeps other enrolments out until the grant is written.
func (s *Store) Decide(request enroll.Request) (*Grant, error) {
	s.catchUp()
	owners := s.holdersOfKey(request.APIKey)
	if slices.Contains(owners, request.Node) {
		return nil, nil //nolint:nilnil // nothing is left to grant
	}
	url, err := s.urlOf(request.Secret)
	if err != nil {
		return nil, err
	}
	hash := auth.HashAPIKey(request.APIKey)
	receipt := url.Enrollment.ID + "/" + strings.TrimPrefix(hash, "sha256:")[:16]
	if len(owners) > 0 || exists(s.dir.receiptPath(receipt)) {
		return nil, fmt.Errorf("this key has enrolled before, and node %s no longer has it: it was revoked or rotated", request.Node)
	}
	if err := s.checkNode(url, request.Node); err != nil {
		return nil, err
	}
	spare := math.MaxInt
	if url.Enrollment.Uses > 0 {
		used, err := s.Used(*url.Enrollment)
		if err != nil {
			return nil, s.cannotEnroll(err)
		}
		spare = url.Enrollment.Uses - used - 1
		if spare < 0 {
			return nil, fmt.Errorf("the enrolment URL %q has had all %d of its uses, so %s needs a new one", url.Name, url.Enrollment.Uses, request.Node)
		}
	}
	identity := url.Policy.Identity()
	identity.Nodes, identity.Expires = []string{request.Node}, time.Time{}
	file := Invitation{Identity: identity}.file()
	file.EnrolledBy, file.Receipt, file.APIKeyHashes = url.Name, receipt, []string{hash}
	data, err := file.encode()
	if err != nil {
		return nil, s.cannotEnroll(err)
	}
	return &Grant{By: url.Name, Receipt: receipt, Data: data, Spare: spare}, nil
}

// urlOf returns the enrolment URL that has a secret, as its file is now.
func (s *Store) urlOf(secret string) (Record, error) {
	for _, name := range s.holdersOfKey(secret) {
		if s.look(s.follow(name), lookAtStamp) {
			return Record{}, retryable.Unavailable("the enrolment URL's file is being saved")
		}
	}
	holders := s.holdersOfKey(secret)
	if len(holders) == 0 {
		return Record{}, ErrUnknownURL
	}
	url, _ := s.Record(holders[0])
	switch {
	case len(holders) > 1, url.Enrollment == nil:
		return Record{}, auth.ErrSuspended
	case url.Expired():
		return Record{}, fmt.Errorf("the enrolment URL %q expired at %s: ask for a new one", url.Name, url.Policy.Identity().Expires.Format(time.RFC3339))
	}
	return url, nil
}

// checkNode fails unless url may give that name, and nobody has it.
func (s *Store) checkNode(url Record, node string) error {
	if err := CheckName(node); err != nil {
		return err
	}
	if !url.Policy.MayRegister(node) {
		return fmt.Errorf("the enrolment URL %q gives only names that match %s, and %s does not: choose one with --node",
			url.Name, strings.Join(url.Policy.Identity().Nodes, " or "), node)
	}
	if exists(s.dir.identityPath(node)) || s.isSpokenFor(node) {
		return NameTaken(node)
	}
	return nil
}

// NameTaken refuses to enrol a name that is somebody else's.
func NameTaken(node string) error {
	return fmt.Errorf("the name %s is taken: choose another with --node, or have its owner revoked", node)
}

// isSpokenFor reports whether an identity has that name, or may serve that very
// node. It ignores case, as some file systems and most people do.
func (s *Store) isSpokenFor(node string) bool {
	same := func(name string) bool { return strings.EqualFold(name, node) }
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, record := range s.records {
		if same(name) || record.Enrollment == nil && slices.ContainsFunc(record.Policy.Identity().Nodes, same) {
			return true
		}
	}
	return false
}

// Used returns how many workers a URL has enrolled, the revoked ones too.
func (s *Store) Used(url Enrollment) (int, error) {
	receipts, err := s.dir.Receipts(url)
	if err != nil {
		return 0, err
	}
	// A worker's file counts even if its receipt could not be copied.
	s.mu.Lock()
	for _, record := range s.records {
		if strings.HasPrefix(record.Receipt, url.ID+"/") {
			receipts = append(receipts, record.Receipt)
		}
	}
	s.mu.Unlock()
	slices.Sort(receipts)
	return len(slices.Compact(receipts)), nil
}

func (d Dir) receiptPath(receipt string) string {
	return filepath.Join(d.identities(), ".receipts", receipt)
}

// Receipts returns the copies that the folder has of a URL's receipts.
func (d Dir) Receipts(url Enrollment) ([]string, error) {
	receipts, _, err := listFolder(d.receiptPath(url.ID))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	for i, name := range receipts {
		receipts[i] = url.ID + "/" + name
	}
	return slices.DeleteFunc(receipts, func(receipt string) bool { return !receiptPattern.MatchString(receipt) }), err
}

// KeepReceipt notes a use for good, as an empty file.
func (d Dir) KeepReceipt(receipt string) error {
	if !receiptPattern.MatchString(receipt) {
		return fmt.Errorf("%.60q is not a receipt", receipt)
	}
	path := d.receiptPath(receipt)
	if exists(path) {
		return nil
	}
	// MkdirAll would bring back an identities folder that has just been removed.
	for _, folder := range []string{d.receiptPath(""), filepath.Dir(path)} {
		if os.Mkdir(folder, 0o700) == nil {
			textfile.SyncDir(filepath.Dir(folder))
		}
	}
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	textfile.SyncDir(filepath.Dir(path))
	return nil
}

// RevokeEnrolled deletes the workers that URLs of that name have enrolled, and
// returns their names.
func (d Dir) RevokeEnrolled(url string) (names []string, err error) {
	// A broken file would give its access back once it was mended.
	mention := regexp.MustCompile(`(?m)^\s*enrolled_by\s*=\s*['"]` + regexp.QuoteMeta(url) + `['"]`)
	for _, record := range d.Load().Records() {
		enrolled := record.EnrolledBy == url
		if record.Fault != nil {
			data, _ := readFile(d.identityPath(record.Name))
			enrolled = mention.Match(data)
		}
		if !enrolled {
			continue
		}
		if err := d.Revoke(record.Name); err != nil && !errors.Is(err, ErrNoIdentity) {
			return names, err
		}
		names = append(names, record.Name)
	}
	return names, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

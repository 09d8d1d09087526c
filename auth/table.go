package auth

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
)

// Entry is an identity with its credentials.
type Entry struct {
	// Policy is required. It comes from [acl.Compile].
	Policy *acl.Policy
	// APIKeyHashes come from [HashAPIKey].
	APIKeyHashes []string
	// Keys come from [ParseAuthorizedKey].
	Keys []AuthorizedKey
	// Suspended makes the credentials fail with [ErrSuspended], as does any
	// certificate that has the identity's ID as a principal. They stay taken, so
	// that suspending one identity never hands a credential to another.
	Suspended bool
}

// Table is an [IdentityProvider] in memory. It is safe for concurrent use. A
// credential that fits two entries is refused, since either choice could be the
// wider one.
type Table struct {
	mu          sync.RWMutex
	byID        map[string][]*Entry
	holders     map[string][]*Entry // by Credential.fingerprint
	certified   map[certification][]*Entry
	signingKeys map[[sha256.Size]byte]ssh.PublicKey
}

type certification struct{ authority, principal string }

// NewTable indexes entries.
func NewTable(entries ...Entry) *Table {
	t := &Table{}
	for _, entry := range entries {
		t.addLocked(&entry)
	}
	return t
}

// Put adds an entry, in place of any that has its identity's ID. The table keeps
// the entry's slices, so they must not change afterwards.
func (t *Table) Put(entry Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deleteLocked(entry.Policy.Identity().ID)
	t.addLocked(&entry)
}

// Delete removes the identity with that ID, and reports whether there was one.
func (t *Table) Delete(id string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.deleteLocked(id)
}

func (t *Table) addLocked(entry *Entry) {
	if t.byID == nil {
		t.byID, t.holders = map[string][]*Entry{}, map[string][]*Entry{}
		t.certified, t.signingKeys = map[certification][]*Entry{}, map[[sha256.Size]byte]ssh.PublicKey{}
	}
	id := entry.Policy.Identity().ID
	t.byID[id] = append(t.byID[id], entry)
	fingerprints, certifications := entry.credentials()
	for _, fingerprint := range fingerprints {
		t.holders[fingerprint] = append(t.holders[fingerprint], entry)
	}
	for _, c := range certifications {
		t.certified[c] = append(t.certified[c], entry)
	}
	for _, key := range entry.Keys {
		for _, keyID := range key.signingIDs() {
			t.signingKeys[keyID] = key.Key
		}
	}
}

func (t *Table) deleteLocked(id string) bool {
	entries := t.byID[id]
	delete(t.byID, id)
	for _, entry := range entries {
		fingerprints, certifications := entry.credentials()
		for _, fingerprint := range fingerprints {
			remove(t.holders, fingerprint, entry)
		}
		for _, c := range certifications {
			remove(t.certified, c, entry)
		}
		for _, key := range entry.Keys {
			if len(t.holders[ssh.FingerprintSHA256(key.Key)]) > 0 {
				continue
			}
			for _, keyID := range key.signingIDs() {
				delete(t.signingKeys, keyID)
			}
		}
	}
	return len(entries) > 0
}

func remove[Key comparable](index map[Key][]*Entry, key Key, entry *Entry) {
	index[key] = slices.DeleteFunc(index[key], func(other *Entry) bool { return other == entry })
	if len(index[key]) == 0 {
		delete(index, key)
	}
}

// credentials returns what the entry is found by.
func (e *Entry) credentials() (fingerprints []string, certifications []certification) {
	fingerprints = slices.Clone(e.APIKeyHashes)
	for _, key := range e.Keys {
		fingerprint, principals := ssh.FingerprintSHA256(key.Key), key.Principals
		if !key.Authority {
			fingerprints = append(fingerprints, fingerprint)
			continue
		}
		if len(principals) == 0 {
			principals = []string{e.Policy.Identity().ID}
		}
		for _, principal := range principals {
			certifications = append(certifications, certification{fingerprint, principal})
		}
	}
	return fingerprints, certifications
}

// signingIDs returns the ids by which a signed token may name the key.
func (k AuthorizedKey) signingIDs() [][sha256.Size]byte {
	public := rawEd25519(k.Key)
	if public == nil || k.Authority {
		return nil
	}
	return [][sha256.Size]byte{sha256.Sum256(public), sha256.Sum256(k.Key.Marshal())}
}

// Resolve implements [IdentityProvider].
func (t *Table) Resolve(credential Credential) (*acl.Policy, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if credential.certificate == nil {
		policy, err := soleHolder(t.holders[credential.fingerprint])
		if errors.Is(err, errAmbiguous) {
			// The table is at fault, not the peer.
			err = fmt.Errorf("%w: %w", ErrSuspended, err)
		}
		return policy, err
	}
	var entries []*Entry
	suspended := false
	for _, principal := range credential.certificate.ValidPrincipals {
		entries = append(entries, t.certified[certification{credential.authority, principal}]...)
		suspended = suspended || slices.ContainsFunc(t.byID[principal], func(entry *Entry) bool { return entry.Suspended })
	}
	if suspended && len(entries) > 0 {
		return nil, ErrSuspended
	}
	return soleHolder(entries)
}

func soleHolder(entries []*Entry) (*acl.Policy, error) {
	if len(entries) == 0 {
		return nil, ErrUnknown
	}
	var ambiguous error
	for _, entry := range entries {
		if entry.Suspended {
			return nil, ErrSuspended
		}
		if entry != entries[0] {
			ambiguous = fmt.Errorf("%w: %q and %q", errAmbiguous, entries[0].Policy.Identity().ID, entry.Policy.Identity().ID)
		}
	}
	if ambiguous != nil {
		return nil, ambiguous
	}
	return entries[0].Policy, nil
}

var errAmbiguous = errors.New("the credential must belong to one identity, and fits two")

// SigningKey implements [IdentityProvider].
func (t *Table) SigningKey(id [32]byte) ssh.PublicKey {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.signingKeys[id]
}

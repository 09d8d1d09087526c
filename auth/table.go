package auth

import (
	"crypto/sha256"
	"errors"
	"fmt"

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

// Table is an [IdentityProvider] that never changes. A credential that fits two
// entries is refused, since either choice could be the wider one.
type Table struct {
	holders     map[string][]*Entry // by Credential.fingerprint
	certified   map[certification][]*Entry
	suspended   map[string]bool // by identity ID
	signingKeys map[[sha256.Size]byte]ssh.PublicKey
}

type certification struct{ authority, principal string }

// NewTable indexes entries.
func NewTable(entries ...Entry) *Table {
	t := &Table{
		holders:     map[string][]*Entry{},
		certified:   map[certification][]*Entry{},
		suspended:   map[string]bool{},
		signingKeys: map[[sha256.Size]byte]ssh.PublicKey{},
	}
	for _, entry := range entries {
		if entry.Suspended {
			t.suspended[entry.Policy.Identity().ID] = true
		}
		for _, hash := range entry.APIKeyHashes {
			t.holders[hash] = append(t.holders[hash], &entry)
		}
		for _, key := range entry.Keys {
			t.addKey(&entry, key)
		}
	}
	return t
}

func (t *Table) addKey(entry *Entry, key AuthorizedKey) {
	fingerprint := ssh.FingerprintSHA256(key.Key)
	if key.Authority {
		principals := key.Principals
		if len(principals) == 0 {
			principals = []string{entry.Policy.Identity().ID}
		}
		for _, principal := range principals {
			c := certification{fingerprint, principal}
			t.certified[c] = append(t.certified[c], entry)
		}
		return
	}
	t.holders[fingerprint] = append(t.holders[fingerprint], entry)
	if public := rawEd25519(key.Key); public != nil {
		t.signingKeys[sha256.Sum256(public)] = key.Key
		t.signingKeys[sha256.Sum256(key.Key.Marshal())] = key.Key
	}
}

// Resolve implements [IdentityProvider].
func (t *Table) Resolve(credential Credential) (*acl.Policy, error) {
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
		suspended = suspended || t.suspended[principal]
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
func (t *Table) SigningKey(id [32]byte) ssh.PublicKey { return t.signingKeys[id] }

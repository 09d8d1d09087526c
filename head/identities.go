package head

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/share"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/transport"
)

// identities is where a head's identities come from: its state folder, its
// memory, or the program's own provider.
type identities struct {
	auth.IdentityProvider
	store   *state.Store   // set when the provider is the folder's
	sharing *share.Sharing // set when the folder is shared with other heads
	roster  roster         // nil when the provider is the program's
	listing listing        // likewise
}

type roster interface {
	Invite(state.Invitation) (apiKey string, err error)
	Revoke(name string) error
}

// listing is identities that can be gone through.
type listing interface {
	Records() []state.Record
	Revision() uint64
}

func (i identities) records() []state.Record {
	if i.listing == nil {
		return nil
	}
	return i.listing.Records()
}

func (i identities) revision() uint64 {
	if i.listing == nil {
		return 0
	}
	return i.listing.Revision()
}

func (h *Head) openIdentities() (hostKey ed25519.PrivateKey, err error) {
	dir := state.Dir(h.config.State)
	if dir == "" {
		_, hostKey, err = ed25519.GenerateKey(nil)
	} else {
		hostKey, err = dir.Init()
	}
	if err != nil {
		return nil, err
	}
	switch {
	case h.config.Identities != nil:
		h.identities = identities{IdentityProvider: h.config.Identities}
	case dir != "":
		store := state.OpenStore(dir, h.config.Logger)
		h.identities = identities{IdentityProvider: store, store: store, roster: dir, listing: store}
	default:
		memory := newMemoryRoster()
		h.identities = identities{IdentityProvider: memory.table, roster: memory, listing: memory}
	}
	if h.config.HostKey != nil {
		hostKey = h.config.HostKey
	}
	return hostKey, nil
}

// atLogin returns a provider for which invite and revoke count at once.
func (i identities) atLogin() auth.IdentityProvider {
	switch {
	case i.sharing != nil:
		return i.sharing.AtLogin()
	case i.store != nil:
		return i.store.AtLogin()
	}
	return i.IdentityProvider
}

var errOwnProvider = errors.New("this head's identities come from Config.Identities: change them there")

// Invite creates an identity and returns its join URL, which holds the only copy
// of its secret. The URL names [Head.Addr], or one of the machine's addresses if
// the head listens on all. It fails if the ID is taken, as it is on a later run
// with the same state folder.
func (h *Head) Invite(identity acl.Identity) (url string, err error) {
	if h.identities.roster == nil {
		return "", errOwnProvider
	}
	apiKey, err := h.identities.roster.Invite(state.Invitation{Identity: identity})
	if err != nil {
		return "", err
	}
	h.awaitShared(identity.ID)
	return h.joinURL(apiKey).String(), nil
}

func (h *Head) awaitShared(id string) {
	if h.identities.sharing != nil {
		h.identities.sharing.Await(id)
	}
}

func (h *Head) joinURL(apiKey string) transport.URL {
	host := "localhost" // for a Listener with no HOST:PORT, which only a dialer made for it can reach
	if state.CheckAddress(h.Addr()) == nil {
		host = state.Dialable(h.addressForURLs())
	} else if h.config.Listener.Addr().Network() == "unix" {
		path, _ := filepath.Abs(h.Addr())
		return transport.URL{Scheme: "unix", Token: apiKey, Path: path}
	}
	return transport.URL{Scheme: "tls", Token: apiKey, Host: host, Pin: h.Pin()}
}

// Revoke deletes an identity. Its connections close within a second.
func (h *Head) Revoke(id string) error {
	if h.identities.roster == nil {
		return errOwnProvider
	}
	if err := h.identities.roster.Revoke(id); err != nil {
		return err
	}
	h.awaitShared(id)
	return nil
}

// memoryRoster is the identities of a head that has no state folder.
type memoryRoster struct {
	table *auth.Table

	mu       sync.Mutex
	records  map[string]state.Record
	revision uint64
}

func newMemoryRoster() *memoryRoster {
	return &memoryRoster{table: auth.NewTable(), records: map[string]state.Record{}}
}

func (m *memoryRoster) Invite(invitation state.Invitation) (string, error) {
	if err := invitation.Check(); err != nil {
		return "", err
	}
	policy, err := acl.Compile(invitation.Identity)
	if err != nil {
		return "", err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	id, apiKey := invitation.Identity.ID, auth.NewAPIKey()
	if _, taken := m.records[id]; taken {
		return "", fmt.Errorf("identity %q exists: revoke it first", id)
	}
	entry := auth.Entry{Policy: policy, APIKeyHashes: []string{auth.HashAPIKey(apiKey)}}
	m.records[id] = state.Record{Name: id, Entry: entry}
	m.revision++
	m.table.Put(entry)
	return apiKey, nil
}

func (m *memoryRoster) Revoke(id string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.records, id)
	m.revision++
	if !m.table.Delete(id) {
		return fmt.Errorf("there is no identity %.80q", id)
	}
	return nil
}

func (m *memoryRoster) Records() []state.Record {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.SortedFunc(maps.Values(m.records), func(a, b state.Record) int { return strings.Compare(a.Name, b.Name) })
}

func (m *memoryRoster) Revision() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.revision
}

package state

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/internal/wire/enroll"
)

// Invitation is a new identity.
type Invitation struct {
	Identity acl.Identity
	// Keys are authorized_keys lines.
	Keys []string
	// KeyOnly makes no API key.
	KeyOnly bool
	// Enroll makes an enrolment URL, for Uses workers, or any number if that is 0.
	Enroll bool
	Uses   int
}

// readerPaths names each operation, because /*/fs/* would let a reader write
// wherever a worker asks for no scope.
var readerPaths = []string{"/*/fs/readFile", "/*/fs/stat", "/*/fs/list", "/*/fs/watch", "/*/fs/download", "/*/fs/openRead", "/*/fs/volume", "/*/search/query"}

// WithRole returns identity with the rules that role stands for added.
func WithRole(identity acl.Identity, role string) (acl.Identity, error) {
	var add acl.Identity
	switch every := []string{"*"}; role {
	case "":
	case "admin":
		add = acl.Identity{Allow: []string{"/*"}, Scopes: every, Nodes: every, Publish: every, Subscribe: every}
	case "reader":
		add = acl.Identity{Allow: readerPaths, Scopes: []string{"fs:read"}}
	case "worker":
		if callproto.ValidNode(identity.ID) {
			add.Nodes = []string{identity.ID}
		} else if len(identity.Nodes) == 0 {
			return identity, fmt.Errorf("%.80q cannot be a node's name: use letters, digits, _ or -, or add --node NAME", identity.ID)
		}
	default:
		return identity, fmt.Errorf("there is no role %.40q: use admin, reader or worker", role)
	}
	identity.Allow = slices.Concat(add.Allow, identity.Allow)
	identity.Scopes = slices.Concat(add.Scopes, identity.Scopes)
	identity.Nodes = slices.Concat(add.Nodes, identity.Nodes)
	identity.Publish = slices.Concat(add.Publish, identity.Publish)
	identity.Subscribe = slices.Concat(add.Subscribe, identity.Subscribe)
	return identity, nil
}

func (i Invitation) file() identityFile {
	id := i.Identity
	file := identityFile{
		Version: formatVersion,
		Rules: Rules{
			Limits: ownLimitsTable(id.Limits), Deny: id.Deny, Allow: id.Allow, Scopes: id.Scopes, Resources: id.Resources,
			Publish: id.Publish, Subscribe: id.Subscribe,
		},
		Nodes: id.Nodes,
		Keys:  i.Keys,
	}
	if !id.Expires.IsZero() {
		file.Expires = id.Expires.UTC().Truncate(time.Millisecond)
	}
	if i.Enroll {
		file.EnrollID = strings.ToLower(rand.Text()[:16])
	}
	if i.Uses != 0 {
		file.EnrollUses = &i.Uses
	}
	return file
}

// Check finds the faults of an invitation that need no look at the folder.
func (i Invitation) Check() error {
	if err := CheckName(i.Identity.ID); err != nil {
		return err
	}
	if i.KeyOnly && len(i.Keys) == 0 {
		return errors.New("--key-only needs --key FILE.pub")
	}
	_, err := i.file().record(i.Identity.ID)
	return err
}

func (d Dir) identityPath(name string) string { return filepath.Join(d.identities(), name+".toml") }

// Invite writes a new identity's file into a folder that has had [Dir.Init], and
// returns its API key, which is stored nowhere. It replaces an expired identity.
func (d Dir) Invite(invitation Invitation) (apiKey string, err error) {
	if err := invitation.Check(); err != nil {
		return "", err
	}
	name, file := invitation.Identity.ID, invitation.file()
	switch {
	case invitation.Enroll:
		apiKey = enroll.NewSecret()
		file.EnrollKeyHashes = []string{auth.HashAPIKey(apiKey)}
	case !invitation.KeyOnly:
		apiKey = auth.NewAPIKey()
		file.APIKeyHashes = []string{auth.HashAPIKey(apiKey)}
	}
	data, err := file.encode()
	if err != nil {
		return "", err
	}
	record, _, err := parseIdentity(d.identityPath(name), name, data)
	if err != nil {
		return "", err
	}
	if err := d.checkUnclaimed(record); err != nil {
		return "", err
	}
	err = textfile.Create(d.identityPath(name), data)
	switch {
	case errors.Is(err, os.ErrExist):
		err = d.replaceExpired(name, data)
	case err != nil:
		err = fmt.Errorf("write the identity: %w", err)
	}
	if err != nil {
		return "", err
	}
	return apiKey, nil
}

func (d Dir) replaceExpired(name string, data []byte) error {
	unlock, err := d.Lock()
	if err != nil {
		return err
	}
	defer unlock()
	if old, err := d.Read(name); err != nil || !old.Expired() {
		return fmt.Errorf("identity %q exists: edit %s to change its rules, or rotate it to give it a new credential", name, d.identityPath(name))
	}
	return rewrite(d.identityPath(name), data)
}

// Read returns one identity as its file has it. A broken file is an error.
func (d Dir) Read(name string) (Record, error) {
	record, _, err := d.read(name)
	return record, err
}

func (d Dir) read(name string) (Record, []byte, error) {
	if err := CheckName(name); err != nil {
		return Record{}, nil, err
	}
	data, err := readFile(d.identityPath(name))
	if errors.Is(err, os.ErrNotExist) {
		err = d.NoIdentity(name)
	}
	if err != nil {
		return Record{}, nil, err
	}
	record, _, err := parseIdentity(d.identityPath(name), name, data)
	return record, data, err
}

func (d Dir) checkUnclaimed(record Record) error {
	if len(record.Keys) == 0 {
		return nil
	}
	store := d.Load()
	for _, claim := range claims(record) {
		for _, holder := range store.holdersOf(claim) {
			if holder != record.Name {
				return fmt.Errorf("%s belongs to identity %q: a key has one identity, so use another key or revoke that one", claim, holder)
			}
		}
	}
	return nil
}

// HasIdentities reports whether the folder has an identity's file, without reading any.
func (d Dir) HasIdentities() bool {
	entries, _, _ := listFolder(d.identities())
	return slices.ContainsFunc(entries, func(entry string) bool {
		name, _ := identityOf(entry)
		return name != ""
	})
}

// Revoke deletes an identity's file, broken or not.
func (d Dir) Revoke(name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	// A process that is stuck with the lock must not be able to stop a revocation.
	unlock, lockErr := lockFolder(d.identities(), time.Second)
	err := os.Remove(d.identityPath(name))
	if lockErr == nil {
		unlock()
	}
	if errors.Is(err, os.ErrNotExist) {
		return d.NoIdentity(name)
	}
	textfile.SyncDir(d.identities())
	return err
}

// ErrNoIdentity is what [Dir.NoIdentity] wraps.
var ErrNoIdentity = errors.New("there is no identity")

// NoIdentity is the error for a name that has no file.
func (d Dir) NoIdentity(name string) error {
	return fmt.Errorf("%w %.80q in %s: alknet-head identities lists them", ErrNoIdentity, name, d)
}

// ParseKeyFile returns the key lines of a .pub or authorized_keys file.
func ParseKeyFile(path string, data []byte) ([]string, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var lines []string
	for i, line := range strings.Split(string(text), "\n") {
		// Fields also splits at the non-breaking spaces that a pasted key picks up.
		if line = strings.Join(strings.Fields(line), " "); line == "" || line[0] == '#' {
			continue
		}
		if _, err := auth.ParseAuthorizedKey(line); err != nil {
			return nil, &textfile.Error{Name: path, Line: i + 1, Err: err}
		}
		lines = append(lines, line)
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s holds no public key: give a .pub file, as ssh-keygen writes it", path)
	}
	return lines, nil
}

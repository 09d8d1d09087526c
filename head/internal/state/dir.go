// Package state owns a head's state folder: the host key, head.toml, and one
// file for each identity.
package state

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/program/places"
	"github.com/alknet-go/alknet/internal/textfile"
)

// DefaultAddress is where a head listens unless told otherwise.
const DefaultAddress = "127.0.0.1:7420"

const (
	formatVersion = 1
	maxFileSize   = 1 << 20
)

// Dir is the path of a state folder.
type Dir string

// DefaultDir is ALKNET_STATE, or else a folder under the user's config folder.
func DefaultDir() (Dir, error) {
	dir, err := places.HeadState()
	return Dir(dir), err
}

func (d Dir) path(name string) string { return filepath.Join(string(d), name) }
func (d Dir) identities() string      { return d.path("identities") }
func (d Dir) hostKeyPath() string     { return d.path("host_key") }
func (d Dir) addressPath() string     { return d.path("listening.toml") }

// ConfigPath returns where head.toml is, or would be.
func (d Dir) ConfigPath() string { return d.path("head.toml") }

// SelfSignedPath returns where the self-signed certificate is, or would be.
func (d Dir) SelfSignedPath() string { return d.path("self_signed.pem") }

// ACMEPath returns the folder for public certificates and their accounts.
func (d Dir) ACMEPath() string { return d.path("acme") }

// Require fails unless the folder exists, so that a mistyped --state does not
// pass for a head without identities.
func (d Dir) Require() error {
	info, err := os.Stat(string(d))
	switch {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("there is no state folder at %s: check --state, or create it with alknet-head invite", d)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file: --state takes a folder", d)
	}
	return nil
}

// Init creates the folder and the host key where they are missing, and returns
// the key. Processes that race all get the same one.
func (d Dir) Init() (ed25519.PrivateKey, error) {
	if err := os.MkdirAll(d.identities(), 0o700); err != nil {
		return nil, fmt.Errorf("create the state folder: %w: choose another with --state", err)
	}
	key, err := d.hostKey()
	if !errors.Is(err, os.ErrNotExist) {
		return key, err
	}
	if _, key, err = ed25519.GenerateKey(nil); err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(key, "alknet-head")
	if err != nil {
		return nil, err
	}
	if err := textfile.Create(d.hostKeyPath(), pem.EncodeToMemory(block)); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, fmt.Errorf("write the host key: %w", err)
	}
	return d.hostKey()
}

// HasHostKey reports whether [Dir.Init] would keep the folder's key, and not make one.
func (d Dir) HasHostKey() bool {
	_, err := os.Stat(d.hostKeyPath())
	return !errors.Is(err, os.ErrNotExist)
}

// hostKey never replaces a damaged key, since every join URL pins it.
func (d Dir) hostKey() (ed25519.PrivateKey, error) {
	data, err := readFile(d.hostKeyPath())
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Decode(data); err == nil {
		var parsed any
		parsed, err = ssh.ParseRawPrivateKey(data)
		switch key := parsed.(type) {
		case *ed25519.PrivateKey:
			return *key, nil
		case ed25519.PrivateKey:
			return key, nil
		}
	}
	if err == nil {
		err = errors.New("it is of another type")
	}
	return nil, fmt.Errorf("%s is not an unencrypted Ed25519 private key (%w): "+
		"restore it from a backup, or delete it and give everybody the new pin", d.hostKeyPath(), err)
}

type addressFile struct {
	Version int    `toml:"version"`
	Address string `toml:"address"`
}

// RecordAddress notes where the head listens, for the URLs that invite prints.
func (d Dir) RecordAddress(address string) error {
	data, err := toml.Marshal(addressFile{formatVersion, address})
	if err != nil {
		return err
	}
	return textfile.Replace(d.addressPath(), data)
}

// LastAddress returns what RecordAddress noted, or "" if it never has.
func (d Dir) LastAddress() (string, error) {
	data, err := readFile(d.addressPath())
	if errors.Is(err, os.ErrNotExist) {
		return "", nil
	}
	var file addressFile
	if err == nil {
		err = decodeVersioned(d.addressPath(), data, &file)
	}
	return file.Address, err
}

func decodeVersioned(path string, data []byte, v any) error {
	return textfile.DecodeVersioned(path, data, formatVersion, v)
}

// readFile refuses what could block the head or fill its memory.
func readFile(path string) ([]byte, error) { return readFileUpTo(path, maxFileSize) }

func readFileUpTo(path string, limit int64) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > limit {
		return nil, fmt.Errorf("%s: not a regular file of at most %d MiB", path, limit>>20)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

// Package login finds out which head a command is to use and with what
// credential: from flags, the environment, or what `alknet login` saved.
package login

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/textfile"
)

const formatVersion = 1

// ErrNoHead says that nothing names a head.
var ErrNoHead = errors.New("no head is known: run 'alknet login URL', pass --head URL or set ALKNET_URL; " +
	"'alknet-head invite NAME --role ROLE' prints a URL")

// saved is login.toml.
type saved struct {
	Version  int    `toml:"version"`
	URL      string `toml:"url"`
	Identity string `toml:"identity,omitempty"`
}

// Resolve returns the URL of headFlag, or else of ALKNET_URL, or else the saved
// one. The saved key goes with the saved URL alone, so that it signs nothing for
// another head. Resolve may ask on the terminal for a key's passphrase.
func Resolve(headFlag, identityFlag string) (client.Config, error) {
	login, err := choose(headFlag, identityFlag)
	if err != nil || login.Identity == "" {
		return client.Config{URL: login.URL}, err
	}
	signer, err := loadKey(login.Identity, askPassphrase)
	if err != nil {
		return client.Config{}, err
	}
	return client.Config{URL: login.URL, Signer: signer}, nil
}

// KeyFile returns the key file that [Resolve] would load, or "".
func KeyFile(headFlag, identityFlag string) string {
	login, _ := choose(headFlag, identityFlag)
	return login.Identity
}

func choose(headFlag, identityFlag string) (login saved, err error) {
	if login.URL = cmp.Or(strings.TrimSpace(headFlag), strings.TrimSpace(os.Getenv("ALKNET_URL"))); login.URL == "" {
		login, err = load()
	}
	login.Identity = expandHome(cmp.Or(identityFlag, login.Identity))
	return login, err
}

// Path returns where the login is saved.
func Path() (string, error) {
	folder, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("there is no folder for a saved login (%w): set ALKNET_URL instead", err)
	}
	return filepath.Join(folder, "alknet", "login.toml"), nil
}

// Save keeps a URL, and the path of a key file if there is one, in a file that
// only the user can read.
func Save(url, identity string) error {
	path, err := Path()
	if err != nil {
		return err
	}
	if identity != "" {
		if identity, err = filepath.Abs(expandHome(identity)); err != nil {
			return err
		}
	}
	data, err := toml.Marshal(saved{formatVersion, strings.TrimSpace(url), identity})
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = textfile.Replace(path, data)
	}
	if err != nil {
		return fmt.Errorf("save the login: %w", err)
	}
	return nil
}

func load() (saved, error) {
	path, err := Path()
	if err != nil {
		return saved{}, ErrNoHead
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return saved{}, ErrNoHead
	}
	var login saved
	if err == nil {
		err = textfile.DecodeVersioned(path, data, formatVersion, &login)
	}
	login.URL, login.Identity = strings.TrimSpace(login.URL), strings.TrimSpace(login.Identity)
	if err == nil && login.URL == "" {
		err = fmt.Errorf("%s: it has no url", path)
	}
	if err != nil {
		return saved{}, fmt.Errorf("%w; 'alknet login URL' writes this file anew", err)
	}
	return login, nil
}

// expandHome does for --identity=~/key what a shell does only after a space.
func expandHome(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return path
}

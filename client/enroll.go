package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/internal/wire/redial"
	"github.com/alknet-go/alknet/transport"
)

const credentialFormat = 1

// credential is a file NODE.DIGEST.toml, where the digest is of the enrolment URL's
// secret. It is written before it is first sent, and never changed.
type credential struct {
	Version int `toml:"version"`
	// Heads are the only ones that may be sent the key under another enrolment URL.
	Heads  []string `toml:"heads"`
	APIKey string   `toml:"api_key"`

	path string
	made time.Time
}

// Enroll turns a config with an enrolment URL into one that logs in as the identity
// called node. Any other config is returned as it is.
//
// The first call makes a credential, keeps it in folder, and has the head accept it.
// Later calls find it there, also once the URL has ended or been replaced. A call
// that was cut short can be repeated. It waits for a head until ctx ends.
func Enroll(ctx context.Context, config Config, node, folder string) (Config, error) {
	secret, heads, err := enrollmentOf(config)
	if err != nil || secret == "" {
		return config, err
	}
	if !callproto.ValidNode(node) {
		return config, callproto.Errorf(callproto.CodeInvalidInput, "%.80q is not a node's name: use 1 to 64 letters, digits, _ or -", node)
	}
	path := filepath.Join(folder, fmt.Sprintf("%s.%.16s.toml", node, strings.TrimPrefix(auth.HashAPIKey(secret), "sha256:")))
	saved, err := savedCredentials(folder, node, func(c credential) bool {
		return c.path == path || slices.ContainsFunc(c.Heads, func(head string) bool { return slices.Contains(heads, head) })
	})
	if err != nil {
		return config, err
	}
	if !slices.ContainsFunc(saved, func(c credential) bool { return c.path == path }) {
		saved = append(saved, credential{path: path, Heads: heads})
	}
	var refusal error
	for _, c := range saved {
		if c.path != path {
			config.Token = c.APIKey
			err = logIn(ctx, config)
		} else {
			config.Token, err = c.enroll(ctx, config, enroll.Request{Secret: secret, Node: node})
			refusal = err
		}
		if callproto.CodeOf(err) != callproto.CodeUnauthenticated {
			return config, err
		}
	}
	return config, refusal
}

// enrollmentOf returns "" if config has no enrolment URL.
func enrollmentOf(config Config) (secret string, heads []string, err error) {
	if config.Stream != nil {
		return "", nil, nil
	}
	var tokens []string
	for text := range strings.SplitSeq(config.URL, ",") {
		url, err := transport.ParseURL(text)
		if err != nil {
			return "", nil, err
		}
		tokens = append(tokens, strings.TrimSpace(cmp.Or(config.Token, url.Token)))
		heads = append(heads, url.HeadName())
	}
	switch {
	case !slices.ContainsFunc(tokens, enroll.Is):
		return "", nil, nil
	case len(slices.Compact(tokens)) > 1:
		return "", nil, callproto.Errorf(callproto.CodeInvalidInput, "the URLs have different tokens: to enrol, give each the same one")
	case config.Signer != nil:
		return "", nil, callproto.Errorf(callproto.CodeInvalidInput, "a worker that enrols makes its own credential, so it takes no SSH key")
	}
	return tokens[0], heads, nil
}

// savedCredentials returns those of node's credentials that fit, the newest first.
func savedCredentials(folder, node string, fits func(credential) bool) ([]credential, error) {
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("cannot read this worker's credentials: %w", err)
	}
	var saved []credential
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), node+".") || !strings.HasSuffix(entry.Name(), ".toml") {
			continue
		}
		c, err := readCredential(filepath.Join(folder, entry.Name()))
		if err != nil {
			return nil, err
		}
		if fits(c) {
			saved = append(saved, c)
		}
	}
	slices.SortFunc(saved, func(a, b credential) int { return b.made.Compare(a.made) })
	return saved, nil
}

func readCredential(path string) (credential, error) {
	c := credential{path: path}
	data, err := os.ReadFile(path)
	if err == nil {
		err = textfile.DecodeVersioned(path, data, credentialFormat, &c)
	}
	if err == nil && c.APIKey == "" {
		err = fmt.Errorf("%s: it has no api_key", path)
	}
	if err != nil {
		return c, fmt.Errorf("%w: restore the file, or delete it and revoke this node so that it can enrol again", err)
	}
	if info, err := os.Stat(path); err == nil {
		c.made = info.ModTime()
	}
	return c, nil
}

// save gives c a key. If two processes race, both get the same one.
func (c credential) save() (credential, error) {
	c.Version, c.APIKey = credentialFormat, auth.NewAPIKey()
	data, err := toml.Marshal(c)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(c.path), 0o700)
	}
	if err == nil {
		err = textfile.Create(c.path, data)
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return c, fmt.Errorf("cannot keep a credential for this worker, so it has not enrolled: %w", err)
	}
	// The folders may be new, and a power cut must not take the only copy with them.
	textfile.SyncDir(filepath.Dir(filepath.Dir(c.path)))
	return readCredential(c.path)
}

// enroll sends the request with c's key, which a head that knows it takes for a plain login.
func (c credential) enroll(ctx context.Context, config Config, request enroll.Request) (apiKey string, err error) {
	wasSaved := c.APIKey != ""
	if !wasSaved {
		if c, err = c.save(); err != nil {
			return "", err
		}
	}
	request.APIKey = c.APIKey
	config.Token = request.Token()
	err = logIn(ctx, config)
	switch refusal := callproto.AsError(err); {
	case callproto.CodeOf(err) != callproto.CodeUnauthenticated:
	case refusal.Message == auth.ErrUnknown.Error(): // a head that can enrol has other words
		err = callproto.Errorf(refusal.Code, "enrolling needs a newer head: upgrade it, or invite this worker by name")
	case wasSaved:
		err = callproto.Errorf(refusal.Code, "%s (the key is in %s; without that file, the worker asks to enrol as a new one)", refusal.Message, c.path)
	}
	return c.APIKey, err
}

// logIn tries until a head has accepted or refused config's credential.
func logIn(ctx context.Context, config Config) error {
	return new(redial.Backoff).KeepTrying(ctx, cmp.Or(config.Logger, slog.Default()), func(ctx context.Context) error {
		c, err := Dial(ctx, config)
		if err == nil {
			_ = c.Close()
		}
		return err
	})
}

package state

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/internal/wire/enroll"
)

// Rotation says how to replace an identity's credentials.
type Rotation struct {
	// Until is when the old ones end. Zero is at once.
	Until time.Time
	// Keys, if there are any, are authorized_keys lines that replace the SSH keys.
	Keys []string
}

// Rotate replaces an identity's API keys, if it has any, and returns the new one.
// It changes nothing else in the file.
func (d Dir) Rotate(name string, rotation Rotation) (apiKey string, err error) {
	unlock, err := d.Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	before, data, err := d.read(name)
	switch {
	case err != nil:
		return "", err
	case before.Expired():
		return "", fmt.Errorf("identity %q has expired: invite it again, or change expires in %s", name, d.identityPath(name))
	}
	apiKey, data, err = rotation.apply(data, before.Enrollment != nil)
	if err != nil {
		return "", fmt.Errorf("identity %q %w", name, err)
	}
	after, _, err := parseIdentity(d.identityPath(name), name, data)
	if err != nil {
		return "", fmt.Errorf("nothing was changed, since the new file would be broken: %w", err)
	}
	if len(rotation.Keys) > 0 {
		if err := d.checkUnclaimed(after); err != nil {
			return "", err
		}
	}
	if err := rewrite(d.identityPath(name), data); err != nil {
		return "", fmt.Errorf("write the identity: %w", err)
	}
	return apiKey, nil
}

// apply returns a file's new text. Its errors go on from the identity's name.
func (r Rotation) apply(data []byte, enrolls bool) (apiKey string, rotated []byte, err error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return "", nil, err
	}
	apiKey, list := auth.NewAPIKey(), "api_key_hashes"
	if enrolls {
		apiKey, list = enroll.NewSecret(), "enroll_key_hashes"
	}
	hasAPIKey := len(findEntries(text, list)) > 0
	switch {
	case len(r.Keys) > 0 && len(findEntries(text, "keys")) == 0:
		return "", nil, errors.New("has no SSH key to replace: leave --key out, or add the key to its file")
	case len(r.Keys) == 0 && !hasAPIKey:
		return "", nil, errors.New("has only SSH keys: give the new one with --key FILE.pub")
	}
	if hasAPIKey {
		text = r.replaceEntries(text, list, []string{auth.HashAPIKey(apiKey)})
	} else {
		apiKey = ""
	}
	if len(r.Keys) > 0 {
		text = r.replaceEntries(text, "keys", r.Keys)
	}
	if bytes.Contains(data, []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	}
	return apiKey, text, nil
}

// placedEntry is a text in a list, and where it stands in the file with its quotes.
type placedEntry struct {
	text       string
	start, end int
}

// findEntries returns the entries of a list that is in no table.
func findEntries(text []byte, list string) (entries []placedEntry) {
	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression() && parser.Expression().Kind == unstable.KeyValue; {
		key := parser.Expression().Key()
		if !key.Next() || string(key.Node().Data) != list {
			continue
		}
		for children := parser.Expression().Value().Children(); children.Next(); {
			node := children.Node()
			entries = append(entries, placedEntry{string(node.Data), int(node.Raw.Offset), int(node.Raw.Offset + node.Raw.Length)})
		}
	}
	return entries
}

// commaAfter matches up to the comma that ends an entry. Its group is what to keep.
var commaAfter = regexp.MustCompile(`^((?:\s|#[^\n]*\n)*), ?`)

// replaceEntries puts fresh at the start of a list, and retires what was in it. It
// works from the end, so that the earlier entries stay where they were found.
func (r Rotation) replaceEntries(text []byte, list string, fresh []string) []byte {
	for i, old := range slices.Backward(findEntries(text, list)) {
		var kept []string
		if i == 0 {
			kept = slices.Clone(fresh)
		}
		credential, until, _ := cutUntil(strings.TrimSpace(old.text)) // the file has been parsed
		if until.IsZero() || r.Until.Before(until) {
			until = r.Until
		}
		if time.Now().Before(until) {
			kept = append(kept, untilPrefix+until.UTC().Format(time.RFC3339Nano)+" "+credential)
		}
		rest := text[old.end:]
		if len(kept) == 0 {
			rest = commaAfter.ReplaceAll(rest, []byte("$1"))
		}
		text = slices.Concat(text[:old.start], quoteEntries(kept), rest)
	}
	return text
}

// quoteEntries returns a list in TOML, without its brackets.
func quoteEntries(entries []string) []byte {
	line, _ := toml.Marshal(map[string][]string{"k": entries}) // texts always encode
	return bytes.TrimSuffix(bytes.TrimPrefix(line, []byte("k = [")), []byte("]\n"))
}

// rewrite replaces the file that path leads to. It keeps the file's mode and owner,
// so that a head can still read what root has rotated.
func rewrite(path string, data []byte) error {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(target)
	if err != nil {
		return err
	}
	return textfile.ReplaceWith(target, data, func(temporary string) error {
		copyOwner(info, temporary)
		return os.Chmod(temporary, info.Mode().Perm())
	})
}

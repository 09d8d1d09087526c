package state

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/internal/textfile"
)

// Rules is what a file grants, to an identity or to a child command. What
// restricts comes first, so that a file cut short grants less, not more.
type Rules struct {
	Limits    map[string]any      `toml:"limits,inline,omitempty"`
	Deny      []string            `toml:"deny"`
	Allow     []string            `toml:"allow"`
	Scopes    []string            `toml:"scopes"`
	Resources map[string][]string `toml:"resources,inline"`
	Publish   []string            `toml:"publish"`
	Subscribe []string            `toml:"subscribe"`
}

// identityFile is identities/NAME.toml.
// The keys that the first release lacks are left out unless they are used. That
// release suspends a file that has one.
type identityFile struct {
	Version int `toml:"version"`
	Expires any `toml:"expires,omitempty"`
	// These two are an enrolment URL's.
	EnrollID   string `toml:"enroll_id,omitempty"`
	EnrollUses *int   `toml:"enroll_uses,omitempty"`
	// These two are an enrolled worker's.
	EnrolledBy string `toml:"enrolled_by,omitempty"`
	Receipt    string `toml:"receipt,omitempty"`
	Rules
	Nodes           []string `toml:"nodes"`
	EnrollKeyHashes []string `toml:"enroll_key_hashes,omitempty"`
	APIKeyHashes    []string `toml:"api_key_hashes"`
	Keys            []string `toml:"keys,multiline"`
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@-]{0,63}$`)

// CheckName fails unless name can be an identity's, and so a file's.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%.80q is not an identity's name: use 1 to 64 letters, digits, _ . @ or -, starting with a letter or digit", name)
	}
	if name == "head" {
		return errors.New(`the name "head" is the head's own: choose another`)
	}
	return nil
}

// valueError is a fault in one value of a key, which lets it be found in the file.
type valueError struct {
	key, value string
	err        error
}

func (e *valueError) Error() string { return e.key + ": " + e.err.Error() }

// locate gives err the line of its value, searching from its key's line on.
func locate(path string, data []byte, err error, table ...string) error {
	bad, ok := errors.AsType[*valueError](err)
	if !ok {
		return &textfile.Error{Name: path, Line: textfile.Line(data, table...), Err: err}
	}
	line := textfile.Line(data, append(table, strings.Split(bad.key, ".")...)...)
	if text, _ := textfile.Decode(data); line > 0 {
		rest := strings.Split(string(text), "\n")[line-1:]
		line += max(0, slices.IndexFunc(rest, func(s string) bool { return strings.Contains(s, bad.value) }))
	}
	return &textfile.Error{Name: path, Line: line, Err: err}
}

// clean trims the stray spaces from each value, and checks it.
func clean(key string, values []string, check func(string) error) ([]string, error) {
	var cleaned []string
	for _, value := range values {
		value = strings.TrimSpace(value)
		err := errors.New("an entry is empty")
		if value != "" {
			err = check(value)
		}
		if err != nil {
			return nil, &valueError{key, value, err}
		}
		cleaned = append(cleaned, value)
	}
	return cleaned, nil
}

func checkPathGlob(pattern string) error {
	_, err := acl.PathGlob(pattern)
	return err
}

func checkNameGlob(pattern string) error {
	if _, err := acl.NameGlob(pattern); err != nil || strings.Contains(pattern, "{") {
		return err
	}
	return checkWord(pattern)
}

func checkWord(word string) error {
	if strings.ContainsAny(word, ", \t\r\n") {
		return fmt.Errorf("%.80q holds a comma or a space: give each entry by itself", word)
	}
	return nil
}

func checkScope(scope string) error {
	if scope != "*" && strings.Contains(scope, "*") {
		return fmt.Errorf(`scopes are not globs: instead of %.80q, name each scope, or give "*" for all`, scope)
	}
	return checkWord(scope)
}

func (r Rules) identity(id string, nodes []string) (acl.Identity, error) {
	identity := acl.Identity{ID: id, Resources: map[string][]string{}}
	var err error
	if identity.Limits, err = parseOwnLimits(r.Limits); err != nil {
		return acl.Identity{}, err
	}
	for _, list := range []struct {
		key   string
		from  []string
		to    *[]string
		check func(string) error
	}{
		{"deny", r.Deny, &identity.Deny, checkPathGlob},
		{"allow", r.Allow, &identity.Allow, checkPathGlob},
		{"scopes", r.Scopes, &identity.Scopes, checkScope},
		{"publish", r.Publish, &identity.Publish, checkNameGlob},
		{"subscribe", r.Subscribe, &identity.Subscribe, checkNameGlob},
		{"nodes", nodes, &identity.Nodes, checkNameGlob},
	} {
		if *list.to, err = clean(list.key, list.from, list.check); err != nil {
			return acl.Identity{}, err
		}
	}
	for resource, actions := range r.Resources {
		resource = strings.TrimSpace(resource)
		if actions, err = clean("resources", actions, checkWord); err != nil {
			return acl.Identity{}, err
		}
		if isStrayRule(resource, actions) {
			return acl.Identity{}, &valueError{"resources", resource, fmt.Errorf(
				"%.80q looks like a rule, and as a resource it restricts nothing: move it above [resources]", resource)}
		}
		identity.Resources[resource] = append(identity.Resources[resource], actions...)
	}
	return identity, nil
}

// isStrayRule finds a rule, however it is spelt, below a [resources] header,
// where TOML takes any key for a resource.
func isStrayRule(resource string, actions []string) bool {
	return strings.EqualFold(resource, "deny") || strings.EqualFold(resource, "expires") ||
		slices.ContainsFunc(actions, func(action string) bool { return action[0] == '/' || strings.HasSuffix(action, "/*") })
}

func (f identityFile) record(name string) (Record, error) {
	identity, err := f.identity(name, f.Nodes)
	if err != nil {
		return Record{}, err
	}
	if identity.Expires, err = expiry(f.Expires); err != nil {
		return Record{}, &valueError{key: "expires", err: err}
	}
	record := Record{Name: name}
	hashes, err := readCredentials(&record, "api_key_hashes", f.APIKeyHashes, parseHash)
	if err != nil {
		return Record{}, err
	}
	keys, err := readCredentials(&record, "keys", f.Keys, auth.ParseAuthorizedKey)
	if err != nil {
		return Record{}, err
	}
	if err := f.readEnrollment(&record); err != nil {
		return Record{}, err
	}
	policy, err := acl.Compile(identity)
	record.Entry = auth.Entry{Policy: policy, APIKeyHashes: hashes, Keys: keys}
	return record, err
}

// expiry reads a time with no zone as UTC, and a date as its first moment, so
// that a file means the same on every machine.
func expiry(value any) (time.Time, error) {
	var at time.Time
	switch value := value.(type) {
	case nil:
		return time.Time{}, nil
	case time.Time:
		at = value
	case toml.LocalDate:
		at = value.AsTime(time.UTC)
	case toml.LocalDateTime:
		at = value.AsTime(time.UTC)
	case string:
		at, _ = ParseTime(strings.TrimSpace(value))
	}
	// This also keeps the year 1 from passing for "never".
	if at = at.UTC(); at.Year() < 1970 || at.Year() > 9999 {
		return time.Time{}, errors.New("write a date such as 2030-01-31, or a time such as 2030-01-31T18:00:00Z")
	}
	return at, nil
}

// ParseTime reads an ISO 8601 date or time, in UTC unless it names a zone.
func ParseTime(text string) (time.Time, bool) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly} {
		if at, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}

func (f identityFile) encode() ([]byte, error) {
	if f.Resources == nil {
		f.Resources = map[string][]string{}
	}
	body, err := toml.Marshal(f)
	return append([]byte("# An alknet identity. A running head applies edits within 2 s; try them with alknet-head check.\n"), body...), err
}

// parseIdentity also reports whether data is byte for byte what invite would
// write. That form sets every list, so no half-saved file has it.
func parseIdentity(path, name string, data []byte) (record Record, whole bool, err error) {
	var file identityFile
	if err := decodeVersioned(path, data, &file); err != nil {
		return Record{}, false, err
	}
	record, err = file.record(name)
	if err != nil {
		return Record{}, false, locate(path, data, err)
	}
	if len(file.APIKeyHashes)+len(file.Keys)+len(file.EnrollKeyHashes) == 0 {
		return Record{}, false, &textfile.Error{Name: path, Err: errors.New(
			"it has no api_key_hashes and no keys, so nobody can log in with it: add one, or delete the file")}
	}
	canonical, err := file.encode()
	return record, err == nil && bytes.Equal(canonical, data), nil
}

package state

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
)

var hashPattern = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// untilPrefix begins an entry that is on its way out: "until TIME CREDENTIAL".
// The first release cannot read it, and so suspends the identity.
const untilPrefix = "until "

// cutUntil returns an entry's credential and when it ends, which is zero for never.
func cutUntil(entry string) (credential string, until time.Time, err error) {
	rest, found := strings.CutPrefix(entry, untilPrefix)
	if !found {
		return entry, time.Time{}, nil
	}
	when, credential, _ := strings.Cut(strings.TrimSpace(rest), " ")
	if until, err = expiry(when); err != nil {
		return "", time.Time{}, errors.New(`write "until TIME CREDENTIAL", with a time such as 2030-01-31T18:00:00Z`)
	}
	return strings.TrimSpace(credential), until, nil
}

// readCredentials parses a list, and returns the entries that have not ended. It
// notes in record when the next one will.
func readCredentials[T any](record *Record, key string, entries []string, parse func(string) (T, error)) ([]T, error) {
	var current []T
	_, err := clean(key, entries, func(entry string) error {
		text, until, err := cutUntil(entry)
		if err != nil {
			return err
		}
		credential, err := parse(text)
		if err != nil || !until.IsZero() && !time.Now().Before(until) {
			return err
		}
		current = append(current, credential)
		if record.Lapses.IsZero() || !until.IsZero() && until.Before(record.Lapses) {
			record.Lapses = until
		}
		return nil
	})
	return current, err
}

func parseHash(text string) (string, error) {
	hash := strings.ToLower(text)
	if !hashPattern.MatchString(hash) {
		return "", errors.New(`an entry must be "sha256:" and the 64 hex digits of a key's hash, never the key itself`)
	}
	return hash, nil
}

var (
	anyHash       = regexp.MustCompile(`(?i)sha256:[0-9a-f]{64}`)
	anyKey        = regexp.MustCompile(`(?:ssh|ecdsa|sk)-[\w@.-]+\s+AAAA[A-Za-z0-9+/]+=*`)
	anyPrincipals = regexp.MustCompile(`principals=\\?"([^"\\]*)`)
)

// suspend returns the record of a broken file. It grants nothing, but holds on to
// the credentials that the file had before or seems to have now. Otherwise a key
// that two files list would go to the other one, which may allow more.
func suspend(name string, data []byte, before Record, fault error) Record {
	policy, _ := acl.Compile(acl.Identity{ID: name}) // a name and no globs always compile
	entry := auth.Entry{Policy: policy, Suspended: true, APIKeyHashes: slices.Clone(before.APIKeyHashes), Keys: slices.Clone(before.Keys)}
	if before.Enrollment != nil {
		entry.APIKeyHashes = append(entry.APIKeyHashes, before.Enrollment.hashes...)
	}
	// Dropping the zeros makes the ASCII in UTF-16 readable, even if it is damaged.
	for line := range strings.Lines(strings.ReplaceAll(string(data), "\x00", "")) {
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		for _, hash := range anyHash.FindAllString(line, -1) {
			entry.APIKeyHashes = append(entry.APIKeyHashes, strings.ToLower(hash))
		}
		for _, text := range anyKey.FindAllString(line, -1) {
			key, err := auth.ParseAuthorizedKey(text)
			if err != nil {
				continue
			}
			entry.Keys = append(entry.Keys, key)
			if key.Authority = strings.Contains(line, "cert-authority"); key.Authority {
				key.Principals = []string{name}
				for _, names := range anyPrincipals.FindAllStringSubmatch(line, -1) {
					key.Principals = append(key.Principals, strings.Split(strings.ReplaceAll(names[1], " ", ""), ",")...)
				}
				entry.Keys = append(entry.Keys, key)
			}
		}
	}
	return Record{Name: name, Entry: entry, Fault: fault}
}

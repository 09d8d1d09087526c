// Package enroll is the token with which a worker enrols. It goes wherever an API
// key would, and is SECRET.NODE.KEY: the secret of an enrolment URL, the name
// that the worker asks for, and the API key that it has made for itself.
package enroll

import (
	"crypto/rand"
	"regexp"
	"strings"
)

// prefix begins as an API key does, so that all that hides one hides this too.
const prefix = "alk_enroll_"

var tokenPattern = regexp.MustCompile(`^(` + prefix + `[a-z2-7]{26,64})\.([\w-]{1,64})\.(alk_[a-z2-7]{26,64})$`)

// NewSecret returns the secret for a new enrolment URL.
func NewSecret() string { return prefix + strings.ToLower(rand.Text()) }

// Is reports whether token is an enrolment URL's secret, or a request that begins with one.
func Is(token string) bool { return strings.HasPrefix(token, prefix) }

// Request is what a worker asks for.
type Request struct{ Secret, Node, APIKey string }

// Token returns the request as it is sent.
func (r Request) Token() string { return r.Secret + "." + r.Node + "." + r.APIKey }

// Parse is the inverse of [Request.Token].
func Parse(token string) (Request, bool) {
	parts := tokenPattern.FindStringSubmatch(token)
	if parts == nil {
		return Request{}, false
	}
	return Request{Secret: parts[1], Node: parts[2], APIKey: parts[3]}, true
}

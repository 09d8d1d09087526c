package testkit

import (
	"bytes"
	"net/url"
	"strings"
	"sync"
)

// Over returns a join URL with another scheme.
func Over(scheme, join string) string {
	_, rest, _ := strings.Cut(join, "://")
	return scheme + "://" + rest
}

// Token returns a join URL's API key.
func Token(join string) string {
	parsed, err := url.Parse(join)
	if err != nil {
		return ""
	}
	return parsed.User.Username()
}

// Transcript is a writer that can be read while it is written to.
type Transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *Transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *Transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

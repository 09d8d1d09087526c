package workercli

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/internal/login"
	"github.com/alknet-go/alknet/internal/program/places"
	"github.com/alknet-go/alknet/transport"
)

// tokens returns those that the worker was given, used or not.
func tokens(config client.Config) []string {
	found := append(urlTokens(config.URL+","+os.Getenv("ALKNET_URL")), config.Token)
	return slices.DeleteFunc(found, func(token string) bool { return token == "" })
}

func urlTokens(urls string) (found []string) {
	for text := range strings.SplitSeq(urls, ",") {
		if url, err := transport.ParseURL(text); err == nil {
			found = append(found, url.Token)
		}
	}
	return found
}

func hideCredentials(config client.Config) error { return hide(tokens(config)) }

// commandEnvironment is the worker's own, less all that could log in as the worker.
func commandEnvironment(config client.Config) []string {
	secrets := tokens(config)
	usesKey := config.Signer != nil || config.Stream == nil && len(secrets) == 0 // which the agent may hold
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(strings.ToUpper(entry), "ALKNET_") ||
			usesKey && strings.HasPrefix(entry, "SSH_AUTH_SOCK=") ||
			slices.ContainsFunc(secrets, func(secret string) bool { return strings.Contains(entry, secret) })
	})
}

// secretPaths returns the credentials of this user's worker, CLI and head, and
// what --secret names.
func (o options) secretPaths() ([]string, error) {
	saved, _ := login.Path()
	headState, _ := places.HeadState()
	enrolled, _ := enrolledFolder()
	paths := []string{login.KeyFile(o.head, o.identity), saved, headState, enrolled}
	for _, given := range o.secrets {
		// A relative path could be meant either way, and a wrong guess would expose it.
		meanings := []string{given}
		if !filepath.IsAbs(given) {
			meanings = append(meanings, filepath.Join(o.root, given))
		}
		if given == "" || !slices.ContainsFunc(meanings, exists) {
			return nil, fmt.Errorf("--secret %q is neither in the root nor in the working folder: check its name", given)
		}
		paths = append(paths, meanings...)
	}
	return paths, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

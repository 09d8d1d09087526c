package workercli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/enroll"
)

// enrolledFolder is where the workers of this user keep the credentials that they make.
func enrolledFolder() (string, error) {
	config, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("there is no folder for this worker's credential: %w", err)
	}
	return filepath.Join(config, "alknet", "enrolled"), nil
}

// join returns the worker's name and its own credential, which it enrols for if it
// was given an enrolment URL.
func (o options) join(ctx context.Context, config client.Config) (name string, own client.Config, err error) {
	if !slices.ContainsFunc(urlTokens(config.URL), enroll.Is) {
		name, err = o.nodeName(ctx, config)
		return name, config, err
	}
	name = o.node
	if name == "" {
		if name, err = hostName(); err != nil {
			return "", config, err
		}
	}
	folder, err := enrolledFolder()
	if err != nil {
		return "", config, err
	}
	own, err = client.Enroll(ctx, config, name, folder)
	if callproto.CodeOf(err) == callproto.CodeUnauthenticated {
		// Without its code, the error is spared the advice that is meant for an invitation.
		return "", config, fmt.Errorf("cannot enrol as %s: %s", name, callproto.AsError(err).Message)
	}
	return name, own, err
}

// hostName leaves out the domain, and is in small letters, as DNS takes no notice of case.
func hostName() (string, error) {
	host, err := os.Hostname()
	name, _, _ := strings.Cut(strings.ToLower(host), ".")
	if err != nil || !callproto.ValidNode(name) {
		return "", fmt.Errorf("this machine's name %q cannot be a node's: give --node NAME", host)
	}
	return name, nil
}

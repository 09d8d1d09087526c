package discovery

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// ClaimSandbox names the sandbox in which a node runs its commands.
const ClaimSandbox = "sandbox"

const (
	maxClaims     = 32
	maxClaimBytes = 2048 // of all names and values together
)

var claimName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_./-]{0,63}$`)

// CheckClaims says why a head does not take what a node claims about itself.
func CheckClaims(claims map[string]string) error {
	if len(claims) > maxClaims {
		return fmt.Errorf("there are %d claims, and the limit is %d: make fewer", len(claims), maxClaims)
	}
	size := 0
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		if !claimName.MatchString(name) {
			return fmt.Errorf("claim %.80q is not a name: use 1 to 64 letters, digits, _ . / or -, with a letter or digit first", name)
		}
		if strings.ContainsFunc(claims[name], func(r rune) bool { return !unicode.IsGraphic(r) }) {
			return fmt.Errorf("claim %s holds a control character: use one line of visible text", name)
		}
		size += len(name) + len(claims[name])
	}
	if size > maxClaimBytes {
		return fmt.Errorf("the claims take %d bytes, and the limit is %d: shorten them", size, maxClaimBytes)
	}
	return nil
}

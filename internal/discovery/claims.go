package discovery

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// The claims that the stock worker makes by itself. Its other claims are labels.
const (
	ClaimHost    = "host"
	ClaimOS      = "os"
	ClaimArch    = "arch"
	ClaimVersion = "version"
	ClaimSandbox = "sandbox" // in which it runs its commands
)

// IsStockClaim reports whether a name is one of those.
func IsStockClaim(name string) bool {
	return slices.Contains([]string{ClaimHost, ClaimOS, ClaimArch, ClaimVersion, ClaimSandbox}, name)
}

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

// HasClaims reports whether each wanted claim is among those made, with the same value.
func HasClaims(made, wanted map[string]string) bool {
	for name, value := range wanted {
		if own, found := made[name]; !found || own != value {
			return false
		}
	}
	return true
}

// ParseLabels reads the values of a --label flag.
func ParseLabels(pairs []string) (map[string]string, error) {
	labels := map[string]string{}
	for _, pair := range pairs {
		name, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, fmt.Errorf("--label %.80q has no value: write KEY=VALUE", pair)
		}
		if earlier, given := labels[name]; given && earlier != value {
			return nil, fmt.Errorf("--label gives %.80q two values, and a node has only one: leave one out", name)
		}
		labels[name] = value
	}
	if err := CheckClaims(labels); err != nil {
		return nil, fmt.Errorf("--label: %w", err)
	}
	return labels, nil
}

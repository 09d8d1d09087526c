package worker

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"strings"
	"unicode"

	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/program/version"
)

// claimsOf returns what a worker says about itself when it registers.
func claimsOf(config Config) (map[string]string, error) {
	claims := map[string]string{discovery.ClaimOS: runtime.GOOS, discovery.ClaimArch: runtime.GOARCH, discovery.ClaimVersion: version.String()}
	if host, err := os.Hostname(); err == nil {
		claims[discovery.ClaimHost] = strings.Map(visible, host)
	}
	if config.Sandbox != nil {
		claims[discovery.ClaimSandbox] = "bubblewrap"
	}
	for name := range config.Labels {
		if discovery.IsStockClaim(name) {
			return nil, fmt.Errorf("the label %s is one that the worker reports by itself: choose another name", name)
		}
	}
	own := len(claims)
	maps.Copy(claims, config.Labels)
	if err := discovery.CheckClaims(claims); err != nil {
		return nil, fmt.Errorf("a head would refuse the labels, which join the worker's own %d claims: %w", own, err)
	}
	return claims, nil
}

// visible keeps an odd host name from making the head refuse the worker.
func visible(r rune) rune {
	if unicode.IsGraphic(r) {
		return r
	}
	return '?'
}

//go:build !linux

package ports

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
)

// Listeners asks netstat, which macOS, the BSDs and Windows all have.
func (Host) Listeners(ctx context.Context) ([]Listener, error) {
	report, err := exec.CommandContext(ctx, "netstat", "-an").Output()
	if err != nil {
		return nil, fmt.Errorf("netstat: %w", err)
	}
	var listeners []Listener
	for line := range strings.Lines(string(report)) {
		if address, listening := parseNetstatLine(line); listening {
			listeners = append(listeners, Listener{Address: address})
		}
	}
	return listeners, nil
}

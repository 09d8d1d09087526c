// Package doctor tries every way to a head, and says what is blocked and why.
package doctor

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/transport"
)

// Report is the state of the way to one head.
type Report struct {
	Head string `json:"head"`
	// OK says that the URL works as it is written.
	OK         bool      `json:"ok"`
	Identity   string    `json:"identity,omitzero"`
	Expires    time.Time `json:"expires,omitzero"`
	Transports []Attempt `json:"transports"`
	// ClockSkew is how many seconds this machine is ahead of the head, if known.
	ClockSkew *int64 `json:"clock_skew_s,omitzero"`
	// KnownHosts is the line by which ssh knows the head, if it has shown the key that the pin names.
	KnownHosts string `json:"known_hosts,omitzero"`
	// Findings are the causes, each with its remedy.
	Findings []string `json:"findings"`
}

// Attempt is a login and a call over one transport.
type Attempt struct {
	Scheme    string           `json:"scheme"`
	ConnectMs float64          `json:"connect_ms,omitzero"`
	CallMs    float64          `json:"call_ms,omitzero"`
	Error     *callproto.Error `json:"error,omitzero"`

	identity acl.Identity
}

// Examine tries url's head over each transport, with config's credential,
// allowing each attempt the timeout.
func Examine(ctx context.Context, url transport.URL, config client.Config, timeout time.Duration) Report {
	report := Report{Head: url.Scheme + "://" + url.Host + url.Path}
	var beside sync.WaitGroup
	beside.Go(func() { report.ClockSkew = clockSkew(ctx, url, timeout) })
	beside.Go(func() { report.KnownHosts = knownHostsLine(ctx, url, timeout) })

	attempts := attemptAll(ctx, url, config, timeout, schemesFor(url, config))
	// The token goes unencrypted only to a port of this machine that has just
	// proved to be the head's.
	if attempts[0].Scheme == "tls" && attempts[0].Error == nil && isLoopback(url.Host) {
		plain := slices.DeleteFunc([]string{"tcp", "ws"}, func(scheme string) bool { return scheme == url.Scheme })
		attempts = append(attempts, attemptAll(ctx, url, config, timeout, plain)...)
	}
	beside.Wait()

	report.Transports = attempts
	for _, attempt := range attempts {
		if attempt.Error == nil {
			report.OK = report.OK || attempt.Scheme == url.Scheme
			report.Identity, report.Expires = attempt.identity.ID, attempt.identity.Expires
		}
	}
	report.Findings = diagnose(report, url, time.Now())
	return report
}

// schemesFor leaves out what cannot work with this URL, since a failure before
// anything is sent says nothing of the way.
func schemesFor(url transport.URL, config client.Config) []string {
	if url.Scheme == "unix" || url.Token == "" && config.Signer == nil { // an agent's keys serve ssh alone
		return []string{url.Scheme}
	}
	schemes := []string{"tls", "wss", "quic", "wt", "ssh"}
	switch {
	case url.Pin == "" && url.Scheme == "wss":
		schemes = []string{"wss", "quic", "wt"} // an HTTP proxy would log the token of tls as a bad request
	case url.Pin == "":
		schemes = []string{"tls", "wss", "quic", "wt"}
	}
	if !slices.Contains(schemes, url.Scheme) {
		schemes = append(schemes, url.Scheme)
	}
	return schemes
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

func attemptAll(ctx context.Context, url transport.URL, config client.Config, timeout time.Duration, schemes []string) []Attempt {
	attempts := make([]Attempt, len(schemes))
	var running sync.WaitGroup
	for i, scheme := range schemes {
		url.Scheme = scheme
		config := config
		config.URL = url.String()
		running.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			attempts[i].Scheme = scheme
			attempts[i].Error = callproto.AsError(attempts[i].run(ctx, config))
		})
	}
	running.Wait()
	return attempts
}

func (a *Attempt) run(ctx context.Context, config client.Config) error {
	began := time.Now()
	c, err := client.Dial(ctx, config)
	if err != nil {
		return err
	}
	defer c.Close()
	connected := time.Now()
	if a.identity, err = c.WhoAmI(ctx); err != nil {
		return fmt.Errorf("connected, but a call failed: %w", err)
	}
	a.ConnectMs, a.CallMs = milliseconds(connected.Sub(began)), milliseconds(time.Since(connected))
	return nil
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

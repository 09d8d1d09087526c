package doctor

import (
	"fmt"
	"slices"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport"
)

const (
	notableSkew   = 30 * time.Second
	notableExpiry = 7 * 24 * time.Hour
)

// diagnose draws what no single attempt shows from all of them together.
func diagnose(report Report, url transport.URL, now time.Time) []string {
	var findings []string
	if finding := diagnoseWay(report, url); finding != "" {
		findings = append(findings, finding)
	}
	if report.ClockSkew != nil {
		skew, direction := time.Duration(*report.ClockSkew)*time.Second, "ahead of"
		if skew < 0 {
			direction = "behind"
		}
		if skew.Abs() >= notableSkew {
			findings = append(findings, fmt.Sprintf("Clock skew: this machine is %s %s the head. "+
				"Past 5 minutes, logins with a key work over ssh:// only. Set the clock that is wrong.", skew.Abs(), direction))
		}
	}
	if !report.Expires.IsZero() && report.Expires.Sub(now) < notableExpiry {
		findings = append(findings, fmt.Sprintf("The credential expires at %s. Ask for a new invitation.", report.Expires.Format(time.RFC3339)))
	}
	if working := report.working(); !report.OK && len(working) > 0 {
		findings = append(findings, fmt.Sprintf("%s:// fails but %s:// works: change the URL's scheme.", url.Scheme, working[0]))
	}
	return findings
}

func diagnoseWay(report Report, url transport.URL) string {
	overUDP, overTCP := report.reached("quic", "wt"), report.reached("tls", "wss", "ssh", "tcp", "ws")
	refused := report.failedWith(callproto.CodeUnauthenticated)
	untrusted := report.failedWith(callproto.CodeUntrustedHead)
	switch {
	case len(report.working()) == 0 && refused != nil:
		return "The login is refused: " + refused.Message + "."
	case len(report.working()) == 0 && untrusted != nil && url.Pin != "":
		return "Wrong pin: another machine answers at this address, or the head's key was replaced. " +
			"Check the address, or get a new URL from 'alknet-head invite'."
	case url.Scheme == "ssh" && url.Pin == "":
		return "The URL has no pin, which ssh:// needs. Use the whole URL that 'alknet-head invite' printed."
	case untrusted != nil && url.Pin == "":
		return "The URL has no pin, and no trusted CA vouches for the head. Use the whole URL that 'alknet-head invite' printed."
	case len(report.Transports) == 1: // there is nothing to compare it with
		return ""
	case !overUDP && !overTCP:
		return "Nothing answers at " + url.Host + ". Check the address, that the head is running, its --listen, and any firewall."
	case !overUDP:
		return "UDP to " + url.Host + " is filtered or not forwarded, so quic:// and wt:// fail. Open that UDP port, or do without them."
	case !overTCP:
		return "TCP to " + url.Host + " is filtered or not forwarded. Open that TCP port, or keep to quic:// and wt://."
	case url.Pin != "" && !report.reached("tls", "ssh", "tcp"):
		return "Only WebSocket gets through over TCP, as behind an HTTP proxy."
	}
	return ""
}

func (r Report) working() []string {
	var schemes []string
	for _, attempt := range r.Transports {
		if attempt.Error == nil {
			schemes = append(schemes, attempt.Scheme)
		}
	}
	return schemes
}

// reached reports whether anything answered on one of the schemes, if only to refuse.
func (r Report) reached(schemes ...string) bool {
	return slices.ContainsFunc(r.Transports, func(attempt Attempt) bool {
		silent := attempt.Error != nil && (attempt.Error.Code == callproto.CodeUnavailable || attempt.Error.Code == callproto.CodeTimeout)
		return !silent && slices.Contains(schemes, attempt.Scheme)
	})
}

func (r Report) failedWith(code callproto.Code) *callproto.Error {
	for _, attempt := range r.Transports {
		if attempt.Error != nil && attempt.Error.Code == code {
			return attempt.Error
		}
	}
	return nil
}

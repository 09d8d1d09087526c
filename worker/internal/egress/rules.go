package egress

import (
	"fmt"
	"net"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	hostName = regexp.MustCompile(`^[a-z0-9_.-]{1,253}$`)
	hostGlob = regexp.MustCompile(`^[a-z0-9_.*-]{1,253}$`)
)

// Rules say which hosts may be reached. The zero value allows none.
type Rules []rule

// A rule allows names or addresses, on some ports.
type rule struct {
	glob     string
	networks []netip.Prefix
	ports    []uint16
}

// ParseRules reads what --allow-host was given.
func ParseRules(texts []string) (Rules, error) {
	var rules Rules
	for _, text := range texts {
		parsed, ok := parseRule(text)
		if !ok {
			return nil, fmt.Errorf("--allow-host %.80q: write a name, a glob, an address or a network, with a port unless that is 80 or 443, "+
				"such as example.com, '*.example.com:8443' or 10.0.0.0/8", text)
		}
		rules = append(rules, parsed)
	}
	return rules, nil
}

func parseRule(text string) (r rule, ok bool) {
	host := text
	r.ports = []uint16{80, 443}
	if before, after, err := net.SplitHostPort(text); err == nil {
		port, err := strconv.ParseUint(after, 10, 16)
		if err != nil || port == 0 {
			return r, false
		}
		host, r.ports = before, []uint16{uint16(port)}
	}
	host = canonical(host)
	if network, err := netip.ParsePrefix(host); err == nil {
		r.networks = []netip.Prefix{network}
		return r, true
	}
	if address, err := netip.ParseAddr(host); err == nil {
		address = address.Unmap()
		r.networks = []netip.Prefix{netip.PrefixFrom(address, address.BitLen())}
		return r, address.Zone() == ""
	}
	if host == "localhost" {
		r.networks = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("::1/128")}
	}
	r.glob = host
	return r, hostGlob.MatchString(host)
}

func canonical(host string) string { return strings.TrimSuffix(strings.ToLower(host), ".") }

// match reports whether a glob matches a host as it was written.
func (rules Rules) match(host string, port uint16) bool {
	return slices.ContainsFunc(rules, func(r rule) bool {
		matched, _ := path.Match(r.glob, host) // a glob has only stars
		return matched && slices.Contains(r.ports, port)
	})
}

// name reports whether a rule gives the address itself. A glob never does.
func (rules Rules) name(address netip.AddrPort) bool {
	return slices.ContainsFunc(rules, func(r rule) bool {
		holds := func(network netip.Prefix) bool { return network.Contains(address.Addr()) }
		return slices.ContainsFunc(r.networks, holds) && slices.Contains(r.ports, address.Port())
	})
}

// flagFor returns the flag that allows a host.
func flagFor(host string, port uint16) string {
	if port != 80 && port != 443 {
		host = net.JoinHostPort(host, strconv.Itoa(int(port)))
	}
	return "--allow-host " + host
}

package ports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/acl"
)

// Rule allows the ports of some addresses.
type Rule struct {
	// One of these two says which addresses. A name stands for those that it has at the time.
	matchesAddress func(netip.Addr) bool
	name           string

	matchesPort  func(uint16) bool
	onlyLoopback bool
}

// loopbackRule allows every port of the worker's own loopback.
var loopbackRule = Rule{matchesAddress: netip.Addr.IsLoopback, matchesPort: func(uint16) bool { return true }, onlyLoopback: true}

var (
	hostName    = regexp.MustCompile(`^([\w-]+\.)*[\w-]*[a-zA-Z_][\w-]*\.?$`)
	addressGlob = regexp.MustCompile(`^[-0-9.*?\[\]{},!]+$|:`)
)

// ParseRules reads each HOST:PORT.
func ParseRules(texts []string) (rules []Rule, err error) {
	for _, text := range texts {
		rule, err := parseRule(text)
		if err != nil {
			return nil, fmt.Errorf("cannot allow connections to %.80q: %w", text, err)
		}
		rules = append(rules, rule)
	}
	return rules, nil
}

func parseRule(text string) (rule Rule, err error) {
	cut := strings.LastIndex(text, ":")
	onlyAnAddress := strings.HasPrefix(text, "[") && !strings.Contains(text, "]:")
	if cut <= 0 || onlyAnAddress {
		return rule, errors.New("write HOST:PORT, such as db:5432, 10.0.0.0/8:* or localhost:3000-3999")
	}
	err = cmp.Or(rule.parseHost(text[:cut]), rule.parsePort(text[cut+1:]))
	return rule, err
}

func (r *Rule) parseHost(host string) error {
	if strings.Contains(host, "://") {
		return errors.New("give no URL, only its host and port")
	}
	if strings.Contains(host, ":") {
		if !strings.HasPrefix(host, "[") || !strings.HasSuffix(host, "]") {
			return errors.New("an IPv6 address goes in brackets, as in [fd00::1]:80 or [fd00::/8]:80")
		}
		host = strings.ToLower(host[1 : len(host)-1])
	}
	if address, err := netip.ParseAddr(host); err == nil {
		r.matchesAddress = func(other netip.Addr) bool { return other == normal(address).WithZone("") }
		return nil
	}
	switch isGlob := strings.ContainsAny(host, "*?[{"); {
	case strings.Contains(host, "/"):
		network, err := netip.ParsePrefix(host)
		if err != nil {
			return errors.New("write a network as 10.0.0.0/8")
		}
		r.matchesAddress = network.Contains
	case hostName.MatchString(host):
		r.name, r.onlyLoopback = host, known(host) != nil
	case isGlob && addressGlob.MatchString(host):
		glob, err := acl.NameGlob(host)
		if err != nil {
			return err
		}
		r.matchesAddress = func(address netip.Addr) bool { return glob.Match(address.String()) }
	case isGlob:
		return errors.New("a glob is matched against the address that a name leads to, so it cannot hold a name: " +
			"give each name in full, or addresses such as 10.0.1.* or 10.0.0.0/8")
	default:
		return errors.New("the host is neither a name nor an IP address")
	}
	return nil
}

func (r *Rule) parsePort(port string) error {
	firstText, lastText, _ := strings.Cut(port, "-")
	first, firstErr := strconv.ParseUint(firstText, 10, 16)
	last, lastErr := strconv.ParseUint(lastText, 10, 16)
	if firstErr == nil && lastErr == nil {
		r.matchesPort = func(port uint16) bool { return first <= uint64(port) && uint64(port) <= last }
	} else if glob, err := acl.NameGlob(port); err == nil {
		r.matchesPort = func(port uint16) bool { return glob.Match(strconv.Itoa(int(port))) }
	}
	for port := 1; r.matchesPort != nil && port <= math.MaxUint16; port++ {
		if r.matchesPort(uint16(port)) {
			return nil
		}
	}
	return errors.New("that is no port: write a number from 1 to 65535, a range such as 8000-8100, or a glob such as * or {80,443}")
}

// allowed returns those of host's addresses at which the rules allow a port.
func (s *Service) allowed(ctx context.Context, host string, addresses []netip.Addr, port uint16) []netip.Addr {
	var tests []func(netip.Addr) bool
	for _, rule := range s.rules {
		switch {
		case !rule.matchesPort(port):
		case rule.name == "":
			tests = append(tests, rule.matchesAddress)
		case strings.EqualFold(rule.name, host): // a second lookup could give other addresses
			return addresses
		default:
			named, _ := s.resolve(ctx, rule.name) // a name with no address allows none
			tests = append(tests, func(address netip.Addr) bool { return slices.Contains(named, address) })
		}
	}
	return slices.DeleteFunc(slices.Clone(addresses), func(address netip.Addr) bool {
		return !slices.ContainsFunc(tests, func(matches func(netip.Addr) bool) bool { return matches(address.WithZone("")) })
	})
}

var loopbacks = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}

// known returns the addresses of a host that needs no lookup, or nil.
func known(host string) []netip.Addr {
	if address, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return []netip.Addr{normal(address)}
	}
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	if name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost") {
		return loopbacks
	}
	return nil
}

func (s *Service) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if addresses := known(host); addresses != nil {
		return addresses, nil
	}
	addresses, err := s.lookUp(ctx, "ip", host)
	for i, address := range addresses {
		addresses[i] = normal(address)
	}
	return addresses, err
}

// normal returns the address that a dial would really reach, so that no other
// spelling of it gets past a rule.
func normal(address netip.Addr) netip.Addr {
	address = address.Unmap()
	switch {
	case !address.WithZone("").IsUnspecified():
		return address
	case address.Is4():
		return loopbacks[0]
	}
	return loopbacks[1]
}

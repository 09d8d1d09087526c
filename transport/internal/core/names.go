package core

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const unixName = "unix:"

// HeadName returns the name that a signed token gives the head. It is what
// dialling verifies: the pin, or else the address. A pin that nothing checks would
// let one head ask for a token in another's name.
func (u URL) HeadName() string {
	switch {
	case u.Scheme == "unix":
		return unixName + u.Path
	case u.Pin != "" && u.Scheme != "tcp" && u.Scheme != "ws":
		return u.Pin
	case u.Scheme == "ws" || u.Scheme == "wss" || u.Scheme == "wt":
		return strings.ToLower(u.Host) + strings.TrimSuffix(strings.TrimSuffix(u.endpointPath(), "/call"), endpointPath)
	}
	return strings.ToLower(u.Host)
}

// parseKnownAs returns addresses as [URL.HeadName] spells them.
func parseKnownAs(addresses []string) ([]string, error) {
	var names []string
	for _, address := range addresses {
		if strings.HasPrefix(address, unixName+"/") {
			names = append(names, address)
			continue
		}
		u, err := ParseURL("wss://" + address)
		hostPort, _, _ := strings.Cut(address, "/")
		if err != nil || u.Host != hostPort || strings.ContainsAny(address, "?#*") {
			return nil, fmt.Errorf("%.80q is not an address that clients dial: write HOST:PORT, with a proxy's /PREFIX if there is one", address)
		}
		names = append(names, u.HeadName())
	}
	return names, nil
}

// checkName fails unless a token that was signed for name is for this head. A
// request's Host header is no evidence, since whoever replays a token writes it.
func (s *Server) checkName(name string, source netip.Addr) error {
	switch {
	case name == "" && s.config.NoReplayableTokens:
		return errors.New("this head takes only signed tokens that name it: update the client, remove any replayable=allow from its URL, and list the address that it dials in known_as")
	case name == "", name == s.Pin(), slices.Contains(s.knownAs, name), s.listensAt(name, source):
		return nil
	case strings.Contains(name, ":"):
		return fmt.Errorf("the token was signed for the head at %.100q: if that is this one, add it to known_as in head.toml", name)
	}
	return errors.New("the token was signed for a head with another pin")
}

// listensAt reports whether address leads to one of the server's own sockets. A
// name that every machine has counts only for a peer on this one.
func (s *Server) listensAt(address string, source netip.Addr) bool {
	// A Unix socket has no source, and sourceOf has cut ::1 to its /64.
	isLocal := !source.IsValid() || source.IsLoopback() || source.IsUnspecified()
	if path, ok := strings.CutPrefix(address, unixName); ok {
		return !source.IsValid() && slices.ContainsFunc([]string{s.config.UnixPath, s.addr}, func(own string) bool {
			absolute, err := filepath.Abs(own)
			return own != "" && err == nil && absolute == path
		})
	}
	bound, err := netip.ParseAddrPort(s.addr)
	host, ok := strings.CutSuffix(address, fmt.Sprint(":", bound.Port()))
	if err != nil || !ok {
		return false
	}
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	switch {
	case host == "localhost", ip.IsUnspecified():
		return isLocal
	case err != nil:
		return slices.ContainsFunc(s.hostNames(host), func(name string) bool { return strings.EqualFold(name, host) })
	case !bound.Addr().IsUnspecified() && ip != bound.Addr():
		return false
	case ip.IsLoopback():
		return isLocal
	}
	return isOwnAddress(ip)
}

// hostNames are the machine's, and those of the CA's certificate that a client of host is shown.
// They are compared whole, since a certificate's wildcard covers other heads too.
func (s *Server) hostNames(host string) []string {
	var names []string
	if name, err := os.Hostname(); err == nil {
		names = append(names, name)
	}
	if fromCA := s.certificates.fromCA(&tls.ClientHelloInfo{ServerName: host}); fromCA != nil && fromCA.Leaf != nil {
		names = append(names, fromCA.Leaf.DNSNames...)
	}
	return names
}

func isOwnAddress(ip netip.Addr) bool {
	addresses, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(addresses, func(address net.Addr) bool {
		network, ok := address.(*net.IPNet)
		return ok && network.IP.Equal(ip.AsSlice())
	})
}

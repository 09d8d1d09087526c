package egress

import (
	"net"
	"net/netip"
	"slices"
)

var (
	// globalIPv6 holds every public IPv6 address.
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// translated addresses stand for the IPv4 address in their last four bytes.
	translated = netip.MustParsePrefix("64:ff9b::/96")

	// special networks are no part of the internet, beside those that netip knows.
	special = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"),    // carriers and VPNs
		netip.MustParsePrefix("168.63.129.16/32"), // Azure's services for its own machines
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("192.0.2.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("198.51.100.0/24"),
		netip.MustParsePrefix("203.0.113.0/24"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/23"), // with Teredo, which leads to any IPv4 address
		netip.MustParsePrefix("2001:db8::/32"),
		netip.MustParsePrefix("2002::/16"), // 6to4, likewise
	}
)

// isPublic reports whether an address belongs to another machine on the internet.
// This machine's own may be public too, and would lead around its firewall.
func isPublic(address netip.Addr, own []netip.Addr) bool {
	if translated.Contains(address) {
		address, _ = netip.AddrFromSlice(address.AsSlice()[12:])
	}
	if address.Is6() && !globalIPv6.Contains(address) {
		return false
	}
	isSpecial := slices.ContainsFunc(special, func(network netip.Prefix) bool { return network.Contains(address) })
	return address.IsGlobalUnicast() && !address.IsPrivate() && !isSpecial && !slices.Contains(own, address)
}

func interfaceAddresses() ([]netip.Addr, error) {
	listed, err := net.InterfaceAddrs()
	var own []netip.Addr
	for _, entry := range listed {
		if network, err := netip.ParsePrefix(entry.String()); err == nil {
			own = append(own, network.Addr().Unmap())
		}
	}
	return own, err
}

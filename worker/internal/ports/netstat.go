package ports

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// parseNetstatLine knows a listener by its having no peer, since Windows translates
// the state's name. The local address comes just before that column.
func parseNetstatLine(line string) (netip.AddrPort, bool) {
	columns := strings.Fields(strings.ToLower(line))
	peer := slices.IndexFunc(columns, func(column string) bool {
		return column == "*.*" || column == "0.0.0.0:0" || column == "[::]:0"
	})
	if peer < 2 || !strings.HasPrefix(columns[0], "tcp") || slices.Contains(columns, "closed") {
		return netip.AddrPort{}, false
	}
	local := columns[peer-1]
	cut := strings.LastIndexAny(local, ".:")
	port, err := strconv.ParseUint(local[cut+1:], 10, 16)
	if cut < 0 || err != nil {
		return netip.AddrPort{}, false
	}
	host := strings.Trim(local[:cut], "[]")
	switch {
	case host == "*" && columns[0] == "tcp4":
		host = "0.0.0.0"
	case host == "*":
		host = "::"
	}
	address, err := netip.ParseAddr(host)
	return netip.AddrPortFrom(address, uint16(port)), err == nil
}

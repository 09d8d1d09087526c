package state

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// CheckAddress fails unless address is HOST:PORT. The host may be empty.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || strings.ContainsAny(host, " /@?#,") {
		return fmt.Errorf("%.80q is not HOST:PORT: write it like 127.0.0.1:7420, [::1]:7420 or :7420", address)
	}
	return nil
}

// CheckLoopback fails unless address is a HOST:PORT that only this machine can reach.
func CheckLoopback(address string) error {
	host, _, _ := net.SplitHostPort(address)
	if ip, _ := netip.ParseAddr(host); CheckAddress(address) != nil || !ip.IsLoopback() && host != "localhost" {
		return fmt.Errorf("%.80q is not a loopback address: write it like 127.0.0.1:6060", address)
	}
	return nil
}

// Dialable puts this machine's address in place of a wildcard, which nobody else can dial.
func Dialable(address string) string {
	host, port, _ := net.SplitHostPort(address)
	if ip, _ := netip.ParseAddr(host); host != "" && !ip.IsUnspecified() {
		return address
	}
	return net.JoinHostPort(ownAddress(), port)
}

// ownAddress prefers IPv4, which more clients can reach.
func ownAddress() string {
	best := "127.0.0.1"
	interfaces, _ := net.Interfaces()
	for _, device := range interfaces {
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			network, ok := address.(*net.IPNet)
			if !ok || device.Flags&net.FlagRunning == 0 || !network.IP.IsGlobalUnicast() {
				continue
			}
			if best = network.IP.String(); network.IP.To4() != nil {
				return best
			}
		}
	}
	return best
}

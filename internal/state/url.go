package state

import (
	"net/url"
	"strings"
)

// DefaultAddress is where a head listens unless told otherwise.
const DefaultAddress = "127.0.0.1:7420"

// JoinURL returns the URL by which a peer reaches and verifies a head. The token
// and the pin may be empty.
func JoinURL(scheme, token, address, pin string) string {
	join := url.URL{Scheme: scheme, Host: address}
	if token != "" {
		join.User = url.User(token)
	}
	if pin != "" {
		// A bare + in a query is a space to other parsers; : and / are safe.
		join.RawQuery = "pin=" + strings.ReplaceAll(pin, "+", "%2B")
	}
	return join.String()
}

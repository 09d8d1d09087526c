// Package forward carries the connections of a local port to a node.
package forward

import (
	"cmp"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// Route says where a local port leads.
type Route struct {
	// Local is 0 for any free port.
	Local  int
	Remote api.ConnectInput
}

// A host is never all digits, which tells it from a local port.
var routeForm = regexp.MustCompile(`^(?:(\d+):)?(?:(\[[^\[\]]+\]|[\w.-]*[a-zA-Z_.][\w.-]*):)?(\d+)$`)

// ParseRoute reads [LOCAL:][HOST:]PORT.
func ParseRoute(text string) (Route, error) {
	parts := routeForm.FindStringSubmatch(text)
	if parts == nil {
		return Route{}, fmt.Errorf("%.80q is no port to forward: write 3000, or 8080:3000 for another port here, or 5432:db:5432 for another host there", text)
	}
	local, localErr := strconv.ParseUint(cmp.Or(parts[1], parts[3]), 10, 16)
	remote, remoteErr := strconv.ParseUint(parts[3], 10, 16)
	if localErr != nil || remoteErr != nil || remote == 0 {
		return Route{}, fmt.Errorf("%.80q: a port is a number from 1 to 65535", text)
	}
	return Route{Local: int(local), Remote: api.ConnectInput{Host: strings.Trim(parts[2], "[]"), Port: int(remote)}}, nil
}

// Target returns HOST:PORT as the node sees it.
func (r Route) Target() string {
	return net.JoinHostPort(cmp.Or(r.Remote.Host, "localhost"), strconv.Itoa(r.Remote.Port))
}

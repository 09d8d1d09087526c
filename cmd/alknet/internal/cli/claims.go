package cli

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/client"
)

func makesClaims(node client.NodeInfo) bool { return node.Claims != client.Claims{} }

// claimsText quotes a value that could pass for further claims.
func claimsText(node client.NodeInfo) string {
	claims := node.Claims.Map()
	if len(claims) == 0 {
		return "-"
	}
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		value := claims[name]
		if strings.ContainsAny(value, ` ="`) {
			value = strconv.Quote(value)
		}
		pairs = append(pairs, name+"="+value)
	}
	return strings.Join(pairs, " ")
}

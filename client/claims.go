package client

import (
	"cmp"
	"encoding/json"
)

// Claims is what a node says about itself, such as "sandbox": "bubblewrap".
// The head does not check that it is true.
type Claims struct {
	// object is JSON, or empty for none. A map would keep a [NodeInfo] from being compared.
	object string
}

// Map returns the claims by name.
func (c Claims) Map() map[string]string {
	var claims map[string]string
	_ = json.Unmarshal([]byte(c.object), &claims) // fails only if there are none
	return claims
}

// MarshalJSON writes an object.
func (c Claims) MarshalJSON() ([]byte, error) { return []byte(cmp.Or(c.object, "{}")), nil }

// UnmarshalJSON reads an object of strings.
func (c *Claims) UnmarshalJSON(text []byte) error {
	var claims map[string]string
	*c = Claims{}
	if err := json.Unmarshal(text, &claims); err != nil || len(claims) == 0 {
		return err
	}
	sorted, err := json.Marshal(claims)
	c.object = string(sorted)
	return err
}

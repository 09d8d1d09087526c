package core

import "maps"

// claims returns what all of a node's replicas say about themselves alike. A call may
// go to any of them, so one without a sandbox must keep the node from showing one.
func (n *node) claims() map[string]string {
	if len(n.members) == 1 {
		return n.members[0].Claims
	}
	common := maps.Clone(n.members[0].Claims)
	for _, m := range n.members[1:] {
		maps.DeleteFunc(common, func(name, value string) bool {
			own, made := m.Claims[name]
			return !made || own != value
		})
	}
	return common
}

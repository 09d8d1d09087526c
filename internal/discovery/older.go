package discovery

// NeedsNewerHead reports whether an operation must be kept from a head of the first
// release, by a worker or by another head. The arguments are from the operation's spec.
func NeedsNewerHead(operationType string, deniedWith []string, affinity string) bool {
	switch operationType {
	case "pub", "duplex":
		// Such a head would refuse the whole list over streamed input.
		return true
	case "mutation":
		// It ignores deniedWith, so a caller could get around a deny rule. An operation
		// with an affinity only goes on with what another began.
		return len(deniedWith) > 0 && affinity == ""
	}
	return false
}

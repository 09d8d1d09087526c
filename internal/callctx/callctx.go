// Package callctx holds the context key by which a Peer, which knows nothing of
// identities, tells a registry who is calling.
package callctx

// CallerKey finds the caller: a string of JSON as it came off the wire, or an
// acl.Identity for a call made in process.
type CallerKey struct{}

// Package auth turns credentials into identities: API keys, SSH keys, OpenSSH
// certificates and tokens signed with an Ed25519 key. No error from it holds a
// secret.
//
// A program needs it to keep a head's identities in a store of its own, as an
// [IdentityProvider], or to sign a token for an HTTP request, with [SignTokenFor].
package auth

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
)

var (
	// ErrUnknown says that no identity has the credential.
	ErrUnknown = errors.New("the head does not know this credential: it is mistyped, revoked or for another head")
	// ErrSuspended says that the credential's identity cannot be used just now.
	// A head refuses it as retryable, so that workers come back by themselves.
	ErrSuspended = errors.New("this identity is suspended until its entry on the head is mended")
	// ErrClock says that a token or certificate is not valid yet, or a token no longer,
	// by the head's clock. A head refuses it as retryable, since a machine that has
	// just started may not have the time yet.
	ErrClock = errors.New("set the clock, here or on the head")
)

// Credential is what a peer has proved. It holds no secret, so a head keeps it
// for as long as the connection lasts.
type Credential struct {
	fingerprint string
	certificate *ssh.Certificate
	authority   string // the fingerprint of the certificate's CA
}

// Fingerprint is [HashAPIKey] of an API key, or the OpenSSH "SHA256:…"
// fingerprint of a public key. A certificate's is equal to no key's, since
// anybody can sign one; [Table] knows whose signature to trust.
func (c Credential) Fingerprint() string { return c.fingerprint }

// IdentityProvider knows who holds which credential. [Table] is one, and the
// simplest other keeps a Table up to date. Its methods are called concurrently.
type IdentityProvider interface {
	// Resolve returns the credential's policy, and the same pointer for as long
	// as nothing has changed. A head calls it for every connection twice a
	// second, so it must answer from memory. The error is shown to the peer, and
	// is final, so that a worker exits, unless it wraps [ErrSuspended].
	Resolve(Credential) (*acl.Policy, error)
	// SigningKey returns the Ed25519 key that a signed token's key id stands
	// for, or nil. The id is the SHA-256 of the raw key or of its SSH encoding.
	SigningKey(id [32]byte) ssh.PublicKey
}

// Login is an accepted credential, and what it allowed at that moment.
type Login struct {
	Credential Credential
	Policy     *acl.Policy
}

// LoginKey accepts an SSH public key or user certificate, unless it rests on a
// DSA key, an RSA key under 2,048 bits or SHA-1. The caller checks that the peer
// holds the private key.
func LoginKey(p IdentityProvider, key ssh.PublicKey) (Login, error) {
	certificate, ok := key.(*ssh.Certificate)
	if !ok {
		// A provider may hold keys that ParseAuthorizedKey never saw.
		if err := checkStrength(key); err != nil {
			return Login{}, err
		}
		return login(p, Credential{fingerprint: ssh.FingerprintSHA256(key)})
	}
	if err := verifyCertificate(certificate); err != nil {
		return Login{}, err
	}
	return login(p, Credential{
		fingerprint: "certificate:" + ssh.FingerprintSHA256(certificate),
		certificate: certificate, authority: ssh.FingerprintSHA256(certificate.SignatureKey),
	})
}

func verifyCertificate(certificate *ssh.Certificate) error {
	switch {
	case certificate.CertType != ssh.UserCert:
		return errors.New("the certificate is a host's: sign a user certificate")
	case len(certificate.ValidPrincipals) == 0:
		return errors.New("the certificate names no principal: sign it with ssh-keygen -n NAME")
	case certificate.Signature == nil || certificate.Signature.Format == ssh.KeyAlgoRSA:
		return errors.New("the certificate is signed with SHA-1: sign it with ssh-keygen -t rsa-sha2-512")
	}
	if err := checkStrength(certificate.Key); err != nil {
		return err
	}
	if err := checkStrength(certificate.SignatureKey); err != nil {
		return fmt.Errorf("the certificate's CA is refused, since %w", err)
	}
	if certificate.ValidAfter > uint64(time.Now().Unix()) {
		return fmt.Errorf("the certificate is not yet valid: wait until it is, or %w", ErrClock)
	}
	// A checker that supports no critical option refuses source-address and
	// force-command, which a head would not enforce.
	if err := new(ssh.CertChecker).CheckCert(certificate.ValidPrincipals[0], certificate); err != nil {
		return fmt.Errorf("the certificate is refused (%.200w): have it signed again, valid now and with no critical option", err)
	}
	return nil
}

func login(p IdentityProvider, credential Credential) (Login, error) {
	policy, err := resolve(p, credential)
	if err != nil {
		return Login{}, err
	}
	return Login{Credential: credential, Policy: policy}, nil
}

// Renew returns the policy that the login has now. It fails once the credential
// is revoked, has expired or belongs to another identity.
func (l Login) Renew(p IdentityProvider) (*acl.Policy, error) {
	policy, err := resolve(p, l.Credential)
	if errors.Is(err, ErrUnknown) || err == nil && policy.Identity().ID != l.Policy.Identity().ID {
		return nil, fmt.Errorf("this credential of identity %q has been revoked", l.Policy.Identity().ID)
	}
	return policy, err
}

// resolve enforces expiry here, so that no provider can forget to.
func resolve(p IdentityProvider, credential Credential) (*acl.Policy, error) {
	policy, err := p.Resolve(credential)
	if err != nil {
		return nil, err
	}
	if policy == nil {
		return nil, ErrUnknown
	}
	now := time.Now()
	if identity := policy.Identity(); !identity.Expires.IsZero() && !now.Before(identity.Expires) {
		return nil, fmt.Errorf("identity %q expired at %s: ask for a new invitation",
			identity.ID, identity.Expires.UTC().Format(time.RFC3339))
	}
	if c := credential.certificate; c != nil && uint64(now.Unix()) >= c.ValidBefore {
		return nil, errors.New("the certificate has expired: have it signed again")
	}
	return policy, nil
}

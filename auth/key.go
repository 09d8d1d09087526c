package auth

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"
)

const minRSABits = 2048

// AuthorizedKey is one line of an OpenSSH authorized_keys or .pub file.
type AuthorizedKey struct {
	Key ssh.PublicKey
	// Authority says that Key is a CA: its certificates log in, and it does not.
	Authority bool
	// Principals are the names of which a certificate must have one. Empty means
	// the identity's ID.
	Principals []string
}

// ParseAuthorizedKey reads one line. It enforces the options cert-authority and
// principals, and accepts those that forbid what a head never offers, such as
// no-pty. Any other option is an error.
func ParseAuthorizedKey(line string) (AuthorizedKey, error) {
	line = strings.TrimSpace(line)
	switch {
	case strings.Contains(line, "PRIVATE KEY"), strings.HasPrefix(line, "PuTTY-User-Key"):
		return AuthorizedKey{}, errors.New("this is a private key: give the public one, from the .pub file")
	case strings.Contains(line, "BEGIN SSH2 PUBLIC KEY"), strings.Contains(line, "BEGIN PUBLIC KEY"):
		return AuthorizedKey{}, errors.New("this key is not in OpenSSH's format: convert it with ssh-keygen -i -f FILE")
	case strings.ContainsAny(line, "\r\n"):
		return AuthorizedKey{}, errors.New("a public key must be on one line")
	}
	key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	if err != nil {
		return AuthorizedKey{}, errors.New(`not an OpenSSH public key: expected one whole line such as "ssh-ed25519 AAAA… comment"`)
	}
	if _, ok := key.(*ssh.Certificate); ok {
		return AuthorizedKey{}, errors.New(`this is a certificate: give its CA's public key, with "cert-authority" in front`)
	}
	if err := checkStrength(key); err != nil {
		return AuthorizedKey{}, err
	}
	parsed := AuthorizedKey{Key: key}
	for _, option := range options {
		if err := parsed.apply(option); err != nil {
			return AuthorizedKey{}, err
		}
	}
	if len(parsed.Principals) > 0 && !parsed.Authority {
		return AuthorizedKey{}, errors.New("the option principals needs cert-authority beside it")
	}
	return parsed, nil
}

func (k *AuthorizedKey) apply(option string) error {
	name, value, _ := strings.Cut(option, "=")
	switch strings.ToLower(name) {
	case "cert-authority":
		k.Authority = true
	case "principals":
		if k.Principals != nil {
			return errors.New("the option principals is given twice: list the names in one")
		}
		for principal := range strings.SplitSeq(strings.Trim(value, `"`), ",") {
			if principal = strings.TrimSpace(principal); principal == "" {
				return errors.New(`the option principals holds an empty name: write principals="NAME,NAME"`)
			}
			k.Principals = append(k.Principals, principal)
		}
	case "restrict", "no-pty", "no-agent-forwarding", "no-port-forwarding", "no-x11-forwarding", "no-user-rc":
	default:
		return fmt.Errorf("the head cannot enforce the key option %.40q: remove it, and limit the identity with allow, deny or expires", name)
	}
	return nil
}

func checkStrength(key ssh.PublicKey) error {
	weak := key.Type() == "ssh-dss"
	if crypto, ok := key.(ssh.CryptoPublicKey); ok {
		if public, ok := crypto.CryptoPublicKey().(*rsa.PublicKey); ok {
			weak = public.N.BitLen() < minRSABits
		}
	}
	if weak {
		return fmt.Errorf("DSA keys and RSA keys under %d bits are too weak: make one with ssh-keygen -t ed25519", minRSABits)
	}
	return nil
}

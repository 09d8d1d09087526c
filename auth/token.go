package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	apiKeyPrefix = "alk_"
	hashPrefix   = "sha256:"

	// A signed token is a key id, Unix seconds, the name of a head, and a signature
	// over all three. The first release's form has no name.
	nameOffset   = sha256.Size + 8
	namelessSize = nameOffset + ed25519.SignatureSize
	// signingContext comes before what is signed in a token with a name, so that
	// nothing that a key signs for another purpose can pass for one.
	signingContext = "alknet token for a head\x00"
	// tokenWindow is how many seconds a token's time may be from the head's.
	tokenWindow = 300
)

// NewAPIKey returns a secret of at least 128 random bits.
func NewAPIKey() string { return apiKeyPrefix + strings.ToLower(rand.Text()) }

// HashAPIKey returns the form in which a key is stored: "sha256:" and 64 hex digits.
func HashAPIKey(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hashPrefix + hex.EncodeToString(sum[:])
}

// LoginToken accepts an API key, or a signed token that names no head.
func LoginToken(p IdentityProvider, token string) (Login, error) {
	return LoginTokenAt(p, token, func(head string) error {
		if head != "" {
			return errors.New("the token names a head, and this server cannot tell whether it is meant: add replayable=allow to the URL")
		}
		return nil
	})
}

// LoginTokenAt accepts an API key or a signed token. Once a signature is found to
// be good, checkHead is given the name that was passed to [SignTokenFor], or "" if
// the token has none. Its error refuses the login.
func LoginTokenAt(p IdentityProvider, token string, checkHead func(head string) error) (Login, error) {
	if token == "" {
		return Login{}, errors.New("no credential was given: use the URL that alknet-head invite printed")
	}
	// One signed token in 16 million begins with the prefix too, so the length
	// is looked at first.
	if raw, ok := decodeSigned(token); ok {
		result, err := loginSigned(p, raw, checkHead)
		if !errors.Is(err, ErrUnknown) || !strings.HasPrefix(token, apiKeyPrefix) {
			return result, err
		}
	}
	if !strings.HasPrefix(token, apiKeyPrefix) {
		return Login{}, errors.New("the credential is neither an API key nor a signed token: check that it was copied whole")
	}
	return login(p, Credential{fingerprint: HashAPIKey(token)})
}

// decodeSigned checks the length too, since the decoder passes over line breaks.
func decodeSigned(token string) (raw []byte, ok bool) {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(token)
	return raw, err == nil && len(raw) >= namelessSize && len(token) == base64.RawURLEncoding.EncodedLen(len(raw))
}

func loginSigned(p IdentityProvider, raw []byte, checkHead func(string) error) (Login, error) {
	claim, signature := raw[:len(raw)-ed25519.SignatureSize], raw[len(raw)-ed25519.SignatureSize:]
	key := p.SigningKey([sha256.Size]byte(claim))
	public := rawEd25519(key)
	if public == nil || !ed25519.Verify(public, toSign(claim), signature) {
		return Login{}, ErrUnknown
	}
	if err := checkHead(string(claim[nameOffset:])); err != nil {
		return Login{}, err
	}
	signed, now := binary.BigEndian.Uint64(claim[sha256.Size:]), uint64(time.Now().Unix())
	if apart := max(signed, now) - min(signed, now); apart > tokenWindow {
		return Login{}, fmt.Errorf("the token's time is %d s from the head's, and %d s are allowed: sign a new one, or %w",
			apart, tokenWindow, ErrClock)
	}
	return login(p, Credential{fingerprint: ssh.FingerprintSHA256(key)})
}

func toSign(claim []byte) []byte {
	if len(claim) == nameOffset {
		return claim
	}
	return append([]byte(signingContext), claim...)
}

// SignTokenFor returns a token that proves possession of an Ed25519 key to one
// head, and is good for five minutes either side of now. head is what the caller
// verifies of it: its pin, or else the HOST:PORT that it dials, as
// transport.URL.HeadName gives them. A certificate's signer signs as its bare key.
func SignTokenFor(signer ssh.Signer, head string, now time.Time) (string, error) {
	if head == "" {
		return "", errors.New("a token needs the name of its head: give the pin, or HOST:PORT")
	}
	return signToken(signer, head, now)
}

// SignToken is [SignTokenFor] in the form that older heads know. It names no
// head, so one that receives it can use it at any other that knows the key.
func SignToken(signer ssh.Signer, now time.Time) (string, error) { return signToken(signer, "", now) }

func signToken(signer ssh.Signer, head string, now time.Time) (string, error) {
	key := signer.PublicKey()
	// An agent's keys are opaque until they are parsed.
	key, err := ssh.ParsePublicKey(key.Marshal())
	if err != nil {
		return "", fmt.Errorf("read the signer's key: %w", err)
	}
	if certificate, ok := key.(*ssh.Certificate); ok {
		key = certificate.Key
	}
	public := rawEd25519(key)
	if public == nil {
		return "", fmt.Errorf("a key of type %s works over ssh:// only: for other transports make one with ssh-keygen -t ed25519", key.Type())
	}
	id := sha256.Sum256(public)
	claim := append(binary.BigEndian.AppendUint64(id[:], uint64(now.Unix())), head...)
	signature, err := signer.Sign(rand.Reader, toSign(claim))
	if err != nil {
		return "", fmt.Errorf("sign a token: %w", err)
	}
	return base64.RawURLEncoding.EncodeToString(append(claim, signature.Blob...)), nil
}

// rawEd25519 returns nil for any other kind of key.
func rawEd25519(key ssh.PublicKey) ed25519.PublicKey {
	crypto, ok := key.(ssh.CryptoPublicKey)
	if !ok || key.Type() != ssh.KeyAlgoED25519 {
		return nil
	}
	public, _ := crypto.CryptoPublicKey().(ed25519.PublicKey)
	return public
}

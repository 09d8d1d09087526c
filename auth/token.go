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

	// A signed token is a key id, Unix seconds, and a signature over both.
	signedSize = sha256.Size + 8
	tokenSize  = signedSize + ed25519.SignatureSize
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

// LoginToken accepts an API key or a signed token.
func LoginToken(p IdentityProvider, token string) (Login, error) {
	if token == "" {
		return Login{}, errors.New("no credential was given: use the URL that alknet-head invite printed")
	}
	// One signed token in 16 million begins with the prefix too, so the length
	// is looked at first.
	if len(token) == base64.RawURLEncoding.EncodedLen(tokenSize) {
		if raw, err := base64.RawURLEncoding.Strict().DecodeString(token); err == nil && len(raw) == tokenSize {
			if result, err := loginSigned(p, raw); !errors.Is(err, ErrUnknown) || !strings.HasPrefix(token, apiKeyPrefix) {
				return result, err
			}
		}
	}
	if !strings.HasPrefix(token, apiKeyPrefix) {
		return Login{}, errors.New("the credential is neither an API key nor a signed token: check that it was copied whole")
	}
	return login(p, Credential{fingerprint: HashAPIKey(token)})
}

func loginSigned(p IdentityProvider, raw []byte) (Login, error) {
	key := p.SigningKey([sha256.Size]byte(raw))
	public := rawEd25519(key)
	if public == nil || !ed25519.Verify(public, raw[:signedSize], raw[signedSize:]) {
		return Login{}, ErrUnknown
	}
	signed, now := binary.BigEndian.Uint64(raw[sha256.Size:]), uint64(time.Now().Unix())
	if apart := max(signed, now) - min(signed, now); apart > tokenWindow {
		return Login{}, fmt.Errorf("the token's time is %d s from the head's, and %d s are allowed: sign a new one, or %w",
			apart, tokenWindow, ErrClock)
	}
	return login(p, Credential{fingerprint: ssh.FingerprintSHA256(key)})
}

// SignToken returns a token that proves possession of an Ed25519 key, and is
// good for five minutes either side of now. A certificate's signer signs as its
// bare key.
func SignToken(signer ssh.Signer, now time.Time) (string, error) {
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
	raw := binary.BigEndian.AppendUint64(id[:], uint64(now.Unix()))
	signature, err := signer.Sign(rand.Reader, raw)
	if err != nil {
		return "", fmt.Errorf("sign a token: %w", err)
	}
	return base64.RawURLEncoding.EncodeToString(append(raw, signature.Blob...)), nil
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

package auth_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func privateKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func signer(seed byte) ssh.Signer { return must(ssh.NewSignerFromKey(privateKey(seed))) }

func line(key ssh.PublicKey) string { return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))) }

// entry takes API keys and authorized_keys lines.
func entry(id string, credentials ...string) auth.Entry {
	e := auth.Entry{Policy: must(acl.Compile(acl.Identity{ID: id}))}
	for _, credential := range credentials {
		if strings.HasPrefix(credential, "alk_") {
			e.APIKeyHashes = append(e.APIKeyHashes, auth.HashAPIKey(credential))
		} else {
			e.Keys = append(e.Keys, must(auth.ParseAuthorizedKey(credential)))
		}
	}
	return e
}

// outcome is the identity's ID, or the error.
func outcome(login auth.Login, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	return "as " + login.Policy.Identity().ID
}

func expect(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

// handToken builds a token from the documented layout, without SignToken.
func handToken(id [32]byte, seconds int64, key ed25519.PrivateKey) string {
	signed := binary.BigEndian.AppendUint64(id[:], uint64(seconds))
	return base64.RawURLEncoding.EncodeToString(append(signed, ed25519.Sign(key, signed)...))
}

func TestAPIKeys(t *testing.T) {
	key := auth.NewAPIKey()
	table := auth.NewTable(entry("alice", key), entry("bob", auth.NewAPIKey()))
	expect(t, "the key", outcome(auth.LoginToken(table, key)), "as alice")
	for _, miss := range []string{key[:len(key)-1], key + "a", key + " ", strings.ToUpper(key), key[4:], auth.HashAPIKey(key), "alk_", ""} {
		got := outcome(auth.LoginToken(table, miss))
		if expect(t, miss, got, "error"); len(miss) > 4 && strings.Contains(got, miss[4:]) {
			t.Errorf("the error holds the token: %s", got)
		}
	}
	expect(t, "the stored form", auth.HashAPIKey("abc"), "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad")
}

func TestSignedTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := auth.NewTable(entry("alice", line(signer(1).PublicKey())), entry("bob", "cert-authority "+line(signer(3).PublicKey())))
		now := time.Now().Unix()
		rawID, blobID := sha256.Sum256(privateKey(1)[32:]), sha256.Sum256(signer(1).PublicKey().Marshal())
		if got := must(auth.SignToken(signer(1), time.Now())); got != handToken(rawID, now, privateKey(1)) {
			t.Errorf("SignToken made %s", got)
		}
		for what, row := range map[string][2]string{
			"raw id":          {handToken(rawID, now, privateKey(1)), "as alice"},
			"SSH id":          {handToken(blobID, now, privateKey(1)), "as alice"},
			"300 s old":       {handToken(rawID, now-300, privateKey(1)), "as alice"},
			"300 s early":     {handToken(rawID, now+300, privateKey(1)), "as alice"},
			"301 s old":       {handToken(rawID, now-301, privateKey(1)), "set the clock"},
			"301 s early":     {handToken(rawID, now+301, privateKey(1)), "set the clock"},
			"a wrapping time": {handToken(rawID, now-1<<62-1<<62, privateKey(1)), "set the clock"},
			"another signer":  {handToken(rawID, now, privateKey(2)), "does not know"},
			"unknown key":     {must(auth.SignToken(signer(2), time.Now())), "does not know"},
			"a CA's own key":  {must(auth.SignToken(signer(3), time.Now())), "does not know"},
			"padded":          {handToken(rawID, now, privateKey(1)) + "=", "neither"},
		} {
			expect(t, what, outcome(auth.LoginToken(table, row[0])), row[1])
		}

		byToken := must(auth.LoginToken(table, handToken(rawID, now, privateKey(1))))
		if byKey := must(auth.LoginKey(table, signer(1).PublicKey())); byKey != byToken {
			t.Error("one key gave two logins")
		}
		time.Sleep(time.Hour)
		if policy, err := byToken.Renew(table); policy != byToken.Policy {
			t.Errorf("a connection must outlive its token: %v", err)
		}
	})
}

func TestOnlyEd25519SignsTokens(t *testing.T) {
	other := must(ssh.NewSignerFromKey(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
	if _, err := auth.SignToken(other, time.Now()); err == nil || !strings.Contains(err.Error(), "ssh:// only") {
		t.Errorf("got %v", err)
	}
	expect(t, "over SSH", outcome(auth.LoginKey(auth.NewTable(entry("a", line(other.PublicKey()))), other.PublicKey())), "as a")
}

func certify(ca ssh.Signer, principals string, change func(*ssh.Certificate)) *ssh.Certificate {
	certificate := &ssh.Certificate{
		Key: signer(1).PublicKey(), CertType: ssh.UserCert, ValidPrincipals: strings.Fields(principals), ValidBefore: ssh.CertTimeInfinity,
	}
	if change != nil {
		change(certificate)
	}
	if err := certificate.SignCert(rand.Reader, ca); err != nil {
		panic(err)
	}
	return certificate
}

func TestCertificates(t *testing.T) {
	ca, now := signer(9), uint64(time.Now().Unix())
	trust := "cert-authority " + line(ca.PublicKey())
	broken := entry("broken")
	broken.Suspended = true
	table := auth.NewTable(entry("alice", trust), entry("root", trust), entry("keyed", line(signer(1).PublicKey())), broken,
		entry("team", `cert-authority,principals="ops,dev" `+line(ca.PublicKey())))
	altered := certify(ca, "alice", nil)
	altered.ValidPrincipals = []string{"root"}
	unnamed := *altered
	unnamed.ValidPrincipals = nil
	for what, row := range map[string]struct {
		key  ssh.PublicKey
		want string
	}{
		"good":                 {certify(ca, "alice", nil), "as alice"},
		"a later principal":    {certify(ca, "ubuntu alice", nil), "as alice"},
		"listed principals":    {certify(ca, "ops dev", nil), "as team"},
		"name not in the list": {certify(ca, "team", nil), "does not know"},
		"a revoked name":       {certify(ca, "gone", nil), "does not know"},
		"name without the CA":  {certify(ca, "keyed", nil), "does not know"},
		"two identities":       {certify(ca, "alice root", nil), "fits two"},
		"a suspended name":     {certify(ca, "broken root", nil), "suspended"},
		"no principal":         {&unnamed, "no principal"},
		"another CA":           {certify(signer(8), "alice", nil), "does not know"},
		"a user as the CA":     {certify(signer(1), "keyed", nil), "does not know"},
		"the CA's own key":     {ca.PublicKey(), "does not know"},
		"altered":              {altered, "does not verify"},
		"a host's":             {certify(ca, "alice", func(c *ssh.Certificate) { c.CertType = ssh.HostCert }), "host's"},
		"expired":              {certify(ca, "alice", func(c *ssh.Certificate) { c.ValidBefore = now - 1 }), "expired"},
		"early":                {certify(ca, "alice", func(c *ssh.Certificate) { c.ValidAfter = now + 3600 }), "not yet valid"},
		"source-address": {certify(ca, "alice", func(c *ssh.Certificate) {
			c.CriticalOptions = map[string]string{"source-address": "127.0.0.1"}
		}), "source-address"},
	} {
		expect(t, what, outcome(auth.LoginKey(table, row.key)), row.want)
	}
}

func TestRenew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, end := auth.NewAPIKey(), time.Now().Add(time.Minute)
		brief := entry("brief", key)
		brief.Policy = must(acl.Compile(acl.Identity{ID: "brief", Expires: end}))
		table := auth.NewTable(brief, entry("alice", "cert-authority "+line(signer(9).PublicKey())))
		logins := []auth.Login{
			must(auth.LoginToken(table, key)),
			must(auth.LoginKey(table, certify(signer(9), "alice", func(c *ssh.Certificate) { c.ValidBefore = uint64(end.Unix()) }))),
		}
		renew := func(login auth.Login, p auth.IdentityProvider) string {
			policy, err := login.Renew(p)
			return outcome(auth.Login{Policy: policy}, err)
		}
		expect(t, "removed", renew(logins[0], auth.NewTable()), "revoked")
		expect(t, "moved to another identity", renew(logins[0], auth.NewTable(entry("root", key))), "revoked")
		time.Sleep(59 * time.Second)
		expect(t, "in time", renew(logins[0], table)+renew(logins[1], table), "as briefas alice")
		time.Sleep(time.Second)
		expect(t, "identity", renew(logins[0], table), "expired")
		expect(t, "certificate", renew(logins[1], table), "expired")
		expect(t, "a new login", outcome(auth.LoginToken(table, key)), "expired")
	})
}

func TestSharedCredentialServesNobody(t *testing.T) {
	key := auth.NewAPIKey()
	if _, err := auth.LoginToken(auth.NewTable(entry("a", key), entry("b", key)), key); !errors.Is(err, auth.ErrSuspended) {
		t.Errorf("got %v", err)
	}
	expect(t, "twice in one entry", outcome(auth.LoginToken(auth.NewTable(entry("a", key, key)), key)), "as a")
}

func TestAuthorizedKeyLines(t *testing.T) {
	key := line(signer(1).PublicKey())
	for _, good := range []string{key, "  " + key + " alice at home \r\n", "restrict,no-pty,no-X11-forwarding " + key} {
		if parsed, err := auth.ParseAuthorizedKey(good); err != nil || line(parsed.Key) != key || parsed.Authority {
			t.Errorf("%q: %v", good, err)
		}
	}
	weak := line(must(ssh.NewPublicKey(&must(rsa.GenerateKey(rand.Reader, 1024)).PublicKey)))
	for bad, want := range map[string]string{
		`from="10.0.0.1" ` + key:              `"from"`,
		`no-pty,command="ls, -l" ` + key:      `"command"`,
		`expiry-time="20200101" ` + key:       `"expiry-time"`,
		`verify-required ` + key:              `"verify-required"`,
		`principals="a" ` + key:               "needs cert-authority",
		`cert-authority,principals="" ` + key: "empty name",
		key[:len(key)-8]:                      "not an OpenSSH",
		"junk\n" + key:                        "one line",
		"-----BEGIN OPENSSH PRIVATE KEY-----": "private key",
		line(certify(signer(9), "a", nil)):    "a certificate",
		weak:                                  "too weak",
	} {
		if _, err := auth.ParseAuthorizedKey(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", bad, err, want)
		}
	}
}

// FuzzToken checks that only the tokens that were issued log in, and that no
// error repeats a token.
func FuzzToken(f *testing.F) {
	const apiKey = "alk_abcdefghijklmnopqrstuvwxyz"
	table := auth.NewTable(entry("alice", apiKey, line(signer(1).PublicKey())))
	signed := must(auth.SignToken(signer(1), time.Now()))
	for _, seed := range []string{apiKey, apiKey + "=", signed, signed[1:], signed[:70] + "\n" + signed[70:], "alk_" + signed[4:], ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, token string) {
		_, err := auth.LoginToken(table, token)
		if err != nil {
			if len(token) >= 20 && !strings.Contains(token, " ") && strings.Contains(err.Error(), token) {
				t.Errorf("the error holds the token: %v", err)
			}
			return
		}
		issued := []string{apiKey}
		if raw, _ := base64.RawURLEncoding.DecodeString(token); len(raw) >= 40 {
			issued = append(issued, handToken([32]byte(raw), int64(binary.BigEndian.Uint64(raw[32:])), privateKey(1)))
		}
		if !slices.Contains(issued, token) {
			t.Errorf("%q logged in", token)
		}
	})
}

// byFingerprint is the provider that a program with a table of users would write.
type byFingerprint map[string]*acl.Policy

func (b byFingerprint) Resolve(c auth.Credential) (*acl.Policy, error) {
	return b[c.Fingerprint()], nil
}
func (byFingerprint) SigningKey([32]byte) ssh.PublicKey { return nil }

func TestOwnProviderIsNotFooledByASelfSignedCertificate(t *testing.T) {
	key := signer(1).PublicKey()
	users := byFingerprint{"": entry("has no key yet").Policy, ssh.FingerprintSHA256(key): entry("alice").Policy}
	expect(t, "the key", outcome(auth.LoginKey(users, key)), "as alice")
	expect(t, "a certificate", outcome(auth.LoginKey(users, certify(signer(1), "alice", nil))), "does not know")
}

func TestPutAndDeleteChangeOneIdentity(t *testing.T) {
	key := signer(1)
	token := must(auth.SignToken(key, time.Now()))
	table := auth.NewTable(entry("ann", "alk_old", line(key.PublicKey())), entry("bob", line(key.PublicKey())))
	want := func(credential, part string) {
		t.Helper()
		if got := outcome(auth.LoginToken(table, credential)); !strings.Contains(got, part) {
			t.Errorf("got %s, want %s", got, part)
		}
	}
	want(token, "fits two")
	table.Put(entry("ann", "alk_new"))
	want("alk_old", "does not know")
	want("alk_new", "as ann")
	want(token, "as bob")
	if !table.Delete("bob") || table.Delete("bob") {
		t.Error("Delete must report whether there was such an identity")
	}
	want(token, "does not know")
}

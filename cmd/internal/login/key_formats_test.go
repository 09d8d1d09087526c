//go:build unix

package login

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestEncryptedKeysThatHideTheirPublicHalf(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	for format, typed := range map[string]string{"PEM": "as PEM", "PKCS8": "encrypted PKCS#8"} {
		path := filepath.Join(t.TempDir(), format)
		keygen(t, "-t", "ecdsa", "-m", format, "-N", "open sesame", "-f", path)
		admit(h, format, "", path+".pub")
		t.Setenv("SSH_AUTH_SOCK", "")
		expectLogin(t, h, "ssh", path, typing("open sesame"), typed)

		unlocked := write(path+"-unlocked", must(os.ReadFile(path)))
		must(exec.Command(testkit.Tool(t, "ssh-keygen"), "-p", "-P", "open sesame", "-N", "", "-f", unlocked).Output())
		startAgent(t, must(ssh.ParseRawPrivateKey(must(os.ReadFile(unlocked)))))
		expectLogin(t, h, "ssh", path, typing(), "as "+format)

		check(os.Remove(path + ".pub"))
		expectLogin(t, h, "ssh", path, typing(), "ssh-keygen -y")
	}
}

// securityKey is an agent that holds one FIDO key, whose owner always touches it.
// It signs as OpenSSH's PROTOCOL.u2f describes.
type securityKey struct {
	agent.Agent
	private ed25519.PrivateKey
}

func (k securityKey) public() ssh.PublicKey {
	return must(ssh.ParsePublicKey(ssh.Marshal(struct {
		Type        string
		Key         []byte
		Application string
	}{ssh.KeyAlgoSKED25519, k.private.Public().(ed25519.PublicKey), "ssh:"})))
}

func (k securityKey) List() ([]*agent.Key, error) {
	return []*agent.Key{{Format: ssh.KeyAlgoSKED25519, Blob: k.public().Marshal()}}, nil
}

func (k securityKey) Sign(_ ssh.PublicKey, data []byte) (*ssh.Signature, error) {
	application, digest := sha256.Sum256([]byte("ssh:")), sha256.Sum256(data)
	touchedAndCounter := []byte{1, 0, 0, 0, 1}
	signature := ed25519.Sign(k.private, slices.Concat(application[:], touchedAndCounter, digest[:]))
	return &ssh.Signature{Format: ssh.KeyAlgoSKED25519, Blob: signature, Rest: touchedAndCounter}, nil
}

// file returns the key's private file. Its secret part, a handle for the device, is never read.
func (k securityKey) file(cipher string) []byte {
	body := ssh.Marshal(struct {
		Cipher, KDF, KDFOptions string
		Keys                    uint32
		Public, Private         []byte
	}{cipher, "none", "", 1, k.public().Marshal(), make([]byte, 64)})
	return pem.EncodeToMemory(&pem.Block{Type: "OPENSSH PRIVATE KEY", Bytes: append([]byte("openssh-key-v1\x00"), body...)})
}

func TestASecurityKeySignsThroughTheAgent(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	_, private, _ := ed25519.GenerateKey(rand.Reader)
	key := securityKey{private: private}
	admit(h, "ann", "", write(filepath.Join(t.TempDir(), "elsewhere.pub"), ssh.MarshalAuthorizedKey(key.public())))
	for _, cipher := range []string{"none", "aes256-ctr"} {
		path := write(filepath.Join(t.TempDir(), "id_ed25519_sk"), key.file(cipher))
		startAgent(t)
		expectLogin(t, h, "ssh", path, nil, "security key")
		serveAgent(t, key)
		expectLogin(t, h, "ssh", path, nil, "as ann")
		expectLogin(t, h, "tls", path, nil, "works over ssh:// only")
	}
}

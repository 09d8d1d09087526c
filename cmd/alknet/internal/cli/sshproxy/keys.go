package sshproxy

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/textfile"
)

// hostAlias is the name under which ssh knows the key, whichever node it asks for.
const hostAlias = "alknet-ssh-proxy"

// Keys is the proxy's host key, and the file in which ssh finds it. The key vouches
// only for this machine's end. The proxy verifies the head, by its pin or a CA.
type Keys struct {
	signer     ssh.Signer
	knownHosts string
}

// OpenKeys makes what folder lacks. Several programs may do so at once.
func OpenKeys(folder string) (Keys, error) {
	keys := Keys{knownHosts: filepath.Join(folder, "ssh_known_hosts")}
	path := filepath.Join(folder, "ssh_host_key")
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		text, err = createKey(path)
	}
	if err == nil {
		keys.signer, err = ssh.ParsePrivateKey(text)
	}
	if err != nil {
		return keys, fmt.Errorf("the host key %s cannot be used (%w): remove it, and a new one is made", path, err)
	}
	line := append([]byte(hostAlias+" "), ssh.MarshalAuthorizedKey(keys.signer.PublicKey())...)
	if present, _ := os.ReadFile(keys.knownHosts); bytes.Equal(present, line) {
		return keys, nil
	}
	return keys, textfile.Replace(keys.knownHosts, line)
}

// createKey returns the file's content, which is another's if that one was first.
func createKey(path string) ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := textfile.Create(path, pem.EncodeToMemory(block)); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	return os.ReadFile(path)
}

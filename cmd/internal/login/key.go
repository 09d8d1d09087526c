package login

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/textfile"
)

const (
	maxKeyFile         = 1 << 20
	passphraseAttempts = 3
)

type prompter func(question string) ([]byte, error)

// loadKey reads a key as ssh -i does: a public key stands for its private key in
// ssh-agent, and a certificate in PATH-cert.pub comes along.
func loadKey(path string, ask prompter) (ssh.Signer, error) {
	if strings.Contains(path, "://") || strings.HasPrefix(path, "alk_") || strings.Contains(path, "PRIVATE KEY") {
		return nil, errors.New("--identity takes the path of an SSH key's file: a URL goes after --head") // and is not repeated here
	}
	signer, err := loadBareKey(path, ask)
	if err != nil {
		return nil, fmt.Errorf("the key %s: %w", path, err)
	}
	certificatePath := strings.TrimSuffix(strings.TrimSuffix(path, ".pub"), "-cert") + "-cert.pub"
	if signer, err = withCertificate(signer, certificatePath); err != nil {
		return nil, fmt.Errorf("the certificate %s: %w", certificatePath, err)
	}
	return signer, nil
}

func loadBareKey(path string, ask prompter) (ssh.Signer, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	if public, _, _, _, err := ssh.ParseAuthorizedKey(text); err == nil {
		if certificate, ok := public.(*ssh.Certificate); ok {
			public = certificate.Key
		}
		signer, err := fromAgent(public)
		if err != nil {
			return nil, fmt.Errorf("it is a public key, and %w: give the private key's file, or ssh-add it", err)
		}
		return signer, nil
	}
	signer, err := ssh.ParsePrivateKey(text)
	_, locked := errors.AsType[*ssh.PassphraseMissingError](err)
	lockedPKCS8 := bytes.Contains(text, []byte("BEGIN ENCRYPTED PRIVATE KEY"))
	public := publicHalf(text)
	switch {
	case err == nil:
		return signer, nil
	case bytes.HasPrefix(text, []byte("PuTTY-User-Key")):
		return nil, errors.New("it is in PuTTY's format: export it from PuTTYgen as an OpenSSH key")
	case public != nil && strings.HasPrefix(public.Type(), "sk-"):
		signer, err := fromAgent(public)
		if err != nil {
			return nil, fmt.Errorf("it is for a security key, which signs only through ssh-agent, and %w: ssh-add it", err)
		}
		return signer, nil
	case !locked && !lockedPKCS8:
		return nil, fmt.Errorf("it is not a whole SSH private key (%w): make one with ssh-keygen -t ed25519", err)
	}

	if public == nil {
		public = publicFile(path + ".pub")
	}
	remedy := "ssh-add it first"
	if public == nil {
		remedy = "ssh-add it, and save what `ssh-keygen -y -f KEY` prints as KEY.pub, by which it is found in ssh-agent"
	} else if signer, err := fromAgent(public); err == nil {
		return signer, nil
	}
	if lockedPKCS8 {
		return nil, fmt.Errorf("it is encrypted PKCS#8, which only ssh-agent can use: %s, or convert it with `ssh-keygen -p -f KEY`", remedy)
	}
	return unlock(path, text, ask, remedy)
}

// publicHalf returns the public key that OpenSSH's own format keeps unencrypted,
// or nil for any other format.
func publicHalf(text []byte) ssh.PublicKey {
	block, _ := pem.Decode(text)
	if block == nil {
		return nil
	}
	body, isOpenSSH := bytes.CutPrefix(block.Bytes, []byte("openssh-key-v1\x00"))
	var header struct {
		Cipher, KDF, KDFOptions string
		Keys                    uint32
		Public                  []byte
		Rest                    []byte `ssh:"rest"`
	}
	if !isOpenSSH || ssh.Unmarshal(body, &header) != nil {
		return nil
	}
	public, _ := ssh.ParsePublicKey(header.Public)
	return public
}

// publicFile returns nil unless the file holds a public key.
func publicFile(path string) ssh.PublicKey {
	text, _ := readText(path)
	public, _, _, _, _ := ssh.ParseAuthorizedKey(text)
	return public
}

func unlock(path string, text []byte, ask prompter, remedy string) (ssh.Signer, error) {
	for range passphraseAttempts {
		passphrase, err := ask(fmt.Sprintf("Passphrase for %q: ", path))
		if err != nil {
			return nil, fmt.Errorf("it needs a passphrase, and %w: %s", err, remedy)
		}
		if len(passphrase) == 0 {
			continue
		}
		signer, err := ssh.ParsePrivateKeyWithPassphrase(text, passphrase)
		clear(passphrase)
		if !errors.Is(err, x509.IncorrectPasswordError) {
			return signer, err
		}
	}
	return nil, errors.New("the passphrase is wrong")
}

func withCertificate(signer ssh.Signer, path string) (ssh.Signer, error) {
	text, err := readText(path)
	if errors.Is(err, os.ErrNotExist) {
		return signer, nil
	}
	if err != nil {
		return nil, err
	}
	public, _, _, _, _ := ssh.ParseAuthorizedKey(text)
	certificate, ok := public.(*ssh.Certificate)
	if !ok {
		return nil, errors.New("it is not an OpenSSH certificate: have the key signed again, or remove the file")
	}
	certified, err := ssh.NewCertSigner(certificate, signer)
	if err != nil {
		return nil, errors.New("it is for another key: have this one signed, or remove the file")
	}
	return certifiedKey{signer, certified}, nil
}

// certifiedKey signs tokens as its bare key.
type certifiedKey struct {
	ssh.Signer
	certified ssh.Signer
}

// Signers is what the SSH transport offers, in turn.
func (k certifiedKey) Signers() []ssh.Signer { return []ssh.Signer{k.certified, k.Signer} }

// readText undoes what editors and pasting do to a key. It takes a pipe too.
func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err) // the caller names the file
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxKeyFile))
	if err == nil {
		data, err = textfile.Decode(data)
	}
	var text []byte
	for line := range bytes.Lines(data) {
		if line = bytes.Join(bytes.Fields(line), []byte(" ")); len(line) > 0 {
			text = append(append(text, line...), '\n')
		}
	}
	return text, err
}

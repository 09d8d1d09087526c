package publiccert

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/internal/textfile"
)

// store is the folder for one CA, so that a staging CA's certificate never passes for the real one's.
type store string

func openStore(folder, directory string) (store, error) {
	u, err := url.Parse(directory)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(directory))
	path := filepath.Join(folder, fmt.Sprintf("%s-%x", strings.ReplaceAll(u.Hostname(), ":", "-"), sum[:4]))
	if err := os.MkdirAll(path, 0o700); err != nil {
		return "", fmt.Errorf("a public certificate needs a state folder that the head can write to: %w", err)
	}
	return store(path), nil
}

func (s store) accountPath() string     { return filepath.Join(string(s), "account.pem") }
func (s store) certificatePath() string { return filepath.Join(string(s), "certificate.pem") }

// accountKey makes the key if there is none.
func (s store) accountKey() (crypto.Signer, error) {
	data, err := os.ReadFile(s.accountPath())
	if errors.Is(err, os.ErrNotExist) {
		return s.newAccountKey()
	}
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(data); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(crypto.Signer); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is damaged: delete it, and the head makes a new account", s.accountPath())
}

func (s store) newAccountKey() (crypto.Signer, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return key, save(s.accountPath(), key, nil)
}

// certificate returns nil if none has been stored.
func (s store) certificate() (*tls.Certificate, error) {
	data, err := os.ReadFile(s.certificatePath())
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil //nolint:nilnil // a first start is no fault
	}
	if err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(data, data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.certificatePath(), err)
	}
	return &certificate, nil
}

func (s store) saveCertificate(certificate *tls.Certificate) error {
	return save(s.certificatePath(), certificate.PrivateKey, certificate.Certificate)
}

// save writes a key and its chain into one file, so that a crash cannot part them.
func save(path string, key crypto.PrivateKey, chain [][]byte) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	data := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	for _, certificate := range chain {
		data = append(data, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)
	}
	return textfile.Replace(path, data)
}

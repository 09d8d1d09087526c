package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/crypto/ssh"
)

// The processes of a trial derive their keys from one secret in its folder.

func writeKeys(dir string) error {
	if err := os.WriteFile(filepath.Join(dir, "secret"), []byte(rand.Text()), 0o600); err != nil {
		return err
	}
	key, err := loadKey(dir, "tls")
	if err != nil {
		return err
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "certificate"), der, 0o600)
}

func loadKey(dir, purpose string) (ed25519.PrivateKey, error) {
	secret, err := os.ReadFile(filepath.Join(dir, "secret"))
	seed := sha256.Sum256(append(secret, purpose...))
	return ed25519.NewKeyFromSeed(seed[:]), err
}

func loadSSHKey(dir, role string) (ssh.Signer, error) {
	key, err := loadKey(dir, role)
	if err != nil {
		return nil, err
	}
	return ssh.NewSignerFromKey(key)
}

// loadTLS returns one configuration for servers and clients alike.
func loadTLS(dir string) (*tls.Config, error) {
	key, err := loadKey(dir, "tls")
	if err != nil {
		return nil, err
	}
	der, err := os.ReadFile(filepath.Join(dir, "certificate"))
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, RootCAs: roots}, nil
}

// writePEM writes the trial's certificate and its key to one file, for another program.
func writePEM(dir, file string) error {
	config, err := loadTLS(dir)
	if err != nil {
		return err
	}
	pair := config.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		return err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	return os.WriteFile(file, text, 0o600)
}

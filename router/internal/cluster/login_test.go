package cluster_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

func value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func save(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	testkit.Must(t, os.WriteFile(path, content, 0o600))
	return path
}

// wantJoined checks that two heads with this config hold leases and route to each other.
func wantJoined(t *testing.T, config head.ClusterConfig) {
	t.Helper()
	a, b := startHead(t, head.Config{Cluster: config}), startHead(t, head.Config{Cluster: config})
	b.serve(b.Admin, labelled(t, "box", "w"))
	a.awaitServedBy("box", "w")
	testkit.Must(t, b.Close())
	if log := a.Log() + b.Log(); strings.Contains(log, "secret") || strings.Contains(log, "NATS reports a fault") {
		t.Error("the log shows a secret or a fault")
	}
}

func wantRefused(t *testing.T, config head.ClusterConfig, remedy string) {
	t.Helper()
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0", Cluster: config, Logger: slog.New(slog.DiscardHandler)})
	if err == nil {
		_ = h.Close()
		t.Fatalf("the head started; want an error with %q", remedy)
	}
	if !strings.Contains(err.Error(), remedy) || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %q; want %q in it, and no secret", err, remedy)
	}
}

func TestAPasswordWithOnlyTheDocumentedPermissions(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{"authorization": natsd.Settings{"users": []natsd.Settings{{
		"user": "head", "password": "secret@1", "permissions": natsd.Settings{
			"publish":   []string{"alknet.>", "$KV.alknet_heads.>", "$KV.alknet_nodes.>", "$JS.API.>"},
			"subscribe": []string{"alknet.>"},
		},
	}}}}})
	wantJoined(t, head.ClusterConfig{URL: "nats://head:secret%401@" + nats.Address()})
	wantRefused(t, head.ClusterConfig{URL: "nats://head:secret2@" + nats.Address()}, "--cluster-creds")
}

func TestAToken(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{"authorization": natsd.Settings{"token": "secret"}}})
	wantJoined(t, head.ClusterConfig{URL: "nats://secret@" + nats.Address()})
	wantRefused(t, head.ClusterConfig{URL: nats.URL()}, "TOKEN@")
}

func TestAnNKey(t *testing.T) {
	t.Parallel()
	user := value(nkeys.CreateUser())
	users := []natsd.Settings{{"nkey": value(user.PublicKey())}}
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{"authorization": natsd.Settings{"users": users}}})
	wantJoined(t, head.ClusterConfig{URL: nats.URL(), CredentialsFile: save(t, append(value(user.Seed()), "\r\n"...))})
}

func TestACredsFile(t *testing.T) {
	t.Parallel()
	operator, system, account, user := value(nkeys.CreateOperator()), value(nkeys.CreateAccount()), value(nkeys.CreateAccount()), value(nkeys.CreateUser())
	accounts := natsd.Settings{}
	for _, key := range []nkeys.KeyPair{system, account} {
		claims := jwt.NewAccountClaims(value(key.PublicKey()))
		if key == account {
			claims.Limits.JetStreamLimits = jwt.JetStreamLimits{DiskStorage: jwt.NoLimit, Streams: 2}
		}
		accounts[claims.Subject] = value(claims.Encode(operator))
	}
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{
		"operator":       value(jwt.NewOperatorClaims(value(operator.PublicKey())).Encode(operator)),
		"system_account": value(system.PublicKey()), "resolver": "MEMORY", "resolver_preload": accounts,
	}})
	token := value(jwt.NewUserClaims(value(user.PublicKey())).Encode(account))
	wantJoined(t, head.ClusterConfig{URL: nats.URL(), CredentialsFile: save(t, value(jwt.FormatUserConfig(token, value(user.Seed()))))})
}

// selfSigned returns the files of a certificate for loopback, which is its own CA.
func selfSigned(t *testing.T) (certFile, keyFile string) {
	key := value(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate := value(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	certFile = save(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	keyFile = save(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: value(x509.MarshalPKCS8PrivateKey(key))}))
	return certFile, keyFile
}

func TestTLSWithAClientCertificate(t *testing.T) {
	t.Parallel()
	certFile, keyFile := selfSigned(t)
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{"tls": natsd.Settings{
		"cert_file": certFile, "key_file": keyFile, "ca_file": certFile, "verify": true, "min_version": "1.3", "timeout": patience.Seconds(),
	}}})
	url := "tls://" + nats.Address()
	wantJoined(t, head.ClusterConfig{URL: url, CAFile: certFile, CertFile: certFile, KeyFile: keyFile})
	wantRefused(t, head.ClusterConfig{URL: url}, "--cluster-ca")
	wantRefused(t, head.ClusterConfig{URL: url, CAFile: certFile}, "--cluster-cert")
}

func TestBadSettingsNameTheirRemedy(t *testing.T) {
	t.Parallel()
	plain := value(natsd.Start(natsd.Config{}))
	t.Cleanup(plain.Stop)
	url, junk := plain.URL(), save(t, []byte("hello\n"))
	for remedy, config := range map[string]head.ClusterConfig{
		"with -js":                {URL: url},
		"give --cluster nats://":  {Name: "staging"},
		"write nats://HOST:PORT":  {URL: "http://" + plain.Address()},
		"URL number 2":            {URL: url + ",nats://head:secret%zz@" + plain.Address()},
		"1 to 64 letters":         {URL: url, Name: "a.b"},
		"choose 1 to 5":           {URL: url, Replicas: 9},
		"both --cluster-cert and": {URL: url, CertFile: junk},
		"cannot read":             {URL: url, CredentialsFile: junk + ".missing"},
		"neither a .creds file":   {URL: url, CredentialsFile: junk},
		"root certificate":        {URL: url, CAFile: junk},
		"does not offer TLS":      {URL: "tls://" + plain.Address()},
	} {
		wantRefused(t, config, remedy)
	}
}

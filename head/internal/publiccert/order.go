package publiccert

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"golang.org/x/crypto/acme"
)

const (
	orderTimeout   = 5 * time.Minute
	requestTimeout = 30 * time.Second
)

var errNotProven = errors.New("each domain must lead to this machine, and either its port 443 to the head's port, or its port 80 to --acme-http")

// A challenge is one way to prove that a domain leads to this head.
type challenge struct {
	kind string
	// answer makes the proof available, until withdraw is called.
	answer func(ca *acme.Client, domain, token string) (withdraw func(), err error)
}

// obtain gets one certificate, with a new key.
func (k *Keeper) obtain(ctx context.Context) (*tls.Certificate, error) {
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	connections := &http.Transport{Proxy: http.ProxyFromEnvironment}
	defer connections.CloseIdleConnections()
	ca, err := k.signIn(ctx, &http.Client{Transport: connections, Timeout: requestTimeout})
	if err != nil {
		return nil, err
	}
	order, err := k.authorize(ctx, ca)
	if err != nil {
		return nil, err
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	request, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{DNSNames: k.config.Domains}, key)
	if err != nil {
		return nil, err
	}
	chain, _, err := ca.CreateCertFromOrder(ctx, order, request, true)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return nil, err
	}
	if !key.PublicKey.Equal(leaf.PublicKey) || !leaf.NotAfter.After(leaf.NotBefore) {
		return nil, errors.New("the CA sent a certificate that is for another key, or is never valid")
	}
	return &tls.Certificate{Certificate: chain, PrivateKey: key, Leaf: leaf}, nil
}

// signIn makes an account, unless the CA knows the stored key.
func (k *Keeper) signIn(ctx context.Context, client *http.Client) (*acme.Client, error) {
	key, err := k.store.accountKey()
	if err != nil {
		return nil, err
	}
	ca := &acme.Client{Key: key, DirectoryURL: k.config.Directory, HTTPClient: client, UserAgent: "alknet-head"}
	var account acme.Account
	if k.config.Email != "" {
		account.Contact = []string{"mailto:" + k.config.Email}
	}
	var terms string
	_, err = ca.Register(ctx, &account, func(url string) bool {
		terms = url
		return true
	})
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil:
		k.logger.Info("made an account with the CA, and agreed to its terms", "directory", k.config.Directory, "terms", terms)
	case untrusted:
		return nil, fmt.Errorf("%w: install the system's CA certificates, or trust a private CA through SSL_CERT_FILE", err)
	case !errors.Is(err, acme.ErrAccountAlreadyExists):
		return nil, fmt.Errorf("no account at %s: %w", k.config.Directory, err)
	}
	return ca, nil
}

// authorize returns an order that is ready. A failed challenge spoils its order, so each kind gets a new one.
func (k *Keeper) authorize(ctx context.Context, ca *acme.Client) (*acme.Order, error) {
	failure := errNotProven
	for _, c := range []challenge{{"tls-alpn-01", k.answerInTLS}, {"http-01", k.answerInHTTP}} {
		order, err := ca.AuthorizeOrder(ctx, acme.DomainIDs(k.config.Domains...))
		if err != nil {
			return nil, err
		}
		err = c.proveAll(ctx, ca, order)
		if err == nil {
			_, err = ca.WaitOrder(ctx, order.URI)
			return order, err
		}
		failure = fmt.Errorf("%w; %s: %w", failure, c.kind, err)
	}
	return nil, failure
}

func (c challenge) proveAll(ctx context.Context, ca *acme.Client, order *acme.Order) error {
	for _, url := range order.AuthzURLs {
		if err := c.prove(ctx, ca, url); err != nil {
			return err
		}
	}
	return nil
}

func (c challenge) prove(ctx context.Context, ca *acme.Client, url string) error {
	authorization, err := ca.GetAuthorization(ctx, url)
	if err != nil || authorization.Status == acme.StatusValid {
		return err
	}
	i := slices.IndexFunc(authorization.Challenges, func(offered *acme.Challenge) bool { return offered.Type == c.kind })
	if i < 0 {
		return errors.New("the CA does not offer it")
	}
	offered := authorization.Challenges[i]
	withdraw, err := c.answer(ca, authorization.Identifier.Value, offered.Token)
	if err != nil {
		return err
	}
	defer withdraw()
	if _, err := ca.Accept(ctx, offered); err != nil {
		return err
	}
	_, err = ca.WaitAuthorization(ctx, url)
	return err
}

// answerInTLS uses the head's own port.
func (k *Keeper) answerInTLS(ca *acme.Client, domain, token string) (withdraw func(), err error) {
	proof, err := ca.TLSALPN01ChallengeCert(token, domain)
	if err != nil {
		return nil, err
	}
	k.proofs.Store(domain, &proof)
	return func() { k.proofs.Delete(domain) }, nil
}

// answerInHTTP holds a port only for the challenge, and serves nothing else on it.
func (k *Keeper) answerInHTTP(ca *acme.Client, _, token string) (withdraw func(), err error) {
	proof, err := ca.HTTP01ChallengeResponse(token)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", k.config.HTTP)
	if err != nil {
		return nil, err
	}
	server := &http.Server{ReadTimeout: requestTimeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != ca.HTTP01ChallengePath(token) {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, proof)
	})}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	return func() {
		_ = server.Close()
		<-stopped // the next domain needs the port
	}, nil
}

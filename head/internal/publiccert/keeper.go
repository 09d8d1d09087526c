// Package publiccert gets a certificate from an ACME CA, such as Let's Encrypt, and renews it.
//
// Package autocert would do so inside strangers' handshakes, could not be stopped with its
// head, and would not say why a challenge failed. Here one goroutine does all the work, and
// a handshake only reads the result.
package publiccert

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/acme"
)

const (
	firstPause = 2 * time.Second
	// refusedPause is the least after a failed challenge. Let's Encrypt allows five an hour, and an attempt can fail two.
	refusedPause = 30 * time.Minute
	longestPause = 4 * time.Hour
	// clockCheck bounds a sleep, since timers stand still while a machine is suspended.
	clockCheck = time.Hour
)

// Keeper holds the certificate for the domains of one Config.
type Keeper struct {
	config Config
	store  store
	logger *slog.Logger

	current atomic.Pointer[tls.Certificate] // nil until there is one
	proofs  sync.Map                        // by domain, the *tls.Certificate of each open tls-alpn-01 challenge
}

// New loads what an earlier run left in folder. It contacts nobody.
func New(config Config, folder string, logger *slog.Logger) (*Keeper, error) {
	config, _, err := config.Settle()
	if err != nil {
		return nil, err
	}
	k := &Keeper{config: config, logger: logger}
	if k.store, err = openStore(folder, config.Directory); err != nil {
		return nil, err
	}
	certificate, err := k.store.certificate()
	if err != nil {
		logger.Warn("the stored public certificate is unusable, so a new one is ordered", "cause", err)
	}
	k.current.Store(certificate)
	return k, nil
}

// Domain returns the first of the domains.
func (k *Keeper) Domain() string { return k.config.Domains[0] }

// Certificate returns what to show a client, or nil if it has nothing for the name that was asked for.
func (k *Keeper) Certificate(hello *tls.ClientHelloInfo) *tls.Certificate {
	name := strings.ToLower(hello.ServerName)
	if slices.Contains(hello.SupportedProtos, acme.ALPNProto) {
		stored, _ := k.proofs.Load(name)
		proof, _ := stored.(*tls.Certificate)
		return proof
	}
	if current := k.current.Load(); current != nil && slices.Contains(current.Leaf.DNSNames, name) {
		return current
	}
	return nil
}

// Run orders a certificate whenever one is due, until ctx ends. The head must be listening.
func (k *Keeper) Run(ctx context.Context) {
	due, pause := k.firstDue(), firstPause
	for sleepUntil(ctx, due) {
		certificate, err := k.obtain(ctx)
		if err == nil {
			due, pause = k.adopt(certificate), firstPause
			continue
		}
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, errNotProven) {
			pause = max(pause, refusedPause)
		}
		k.logger.Error("cannot get a public certificate", "domains", k.config.Domains, "cause", err, "retry", pause.String())
		due, pause = time.Now().Add(pause), min(2*pause, longestPause)
	}
}

func (k *Keeper) firstDue() time.Time {
	current := k.current.Load()
	lacks := func(domain string) bool { return !slices.Contains(current.Leaf.DNSNames, domain) }
	if current == nil || slices.ContainsFunc(k.config.Domains, lacks) {
		return time.Now()
	}
	k.logger.Info("using the stored public certificate", "domains", current.Leaf.DNSNames, "expires", current.Leaf.NotAfter)
	return current.Leaf.NotAfter.Add(-thirdOfLife(current))
}

// adopt puts a new certificate to use, and returns when to renew it.
func (k *Keeper) adopt(certificate *tls.Certificate) time.Time {
	if err := k.store.saveCertificate(certificate); err != nil {
		k.logger.Error("cannot store the public certificate, so a restart will order another", "cause", err)
	}
	k.current.Store(certificate)
	k.logger.Info("got a public certificate", "domains", certificate.Leaf.DNSNames, "expires", certificate.Leaf.NotAfter)
	third := thirdOfLife(certificate)
	// With a clock that is far ahead, each new certificate would be due at once.
	return time.Now().Add(max(time.Until(certificate.Leaf.NotAfter)-third, third))
}

func thirdOfLife(certificate *tls.Certificate) time.Duration {
	return certificate.Leaf.NotAfter.Sub(certificate.Leaf.NotBefore) / 3
}

// sleepUntil goes by the wall clock. It returns false if ctx has ended.
func sleepUntil(ctx context.Context, due time.Time) bool {
	due = due.Round(0)
	for ctx.Err() == nil && time.Now().Before(due) {
		select {
		case <-ctx.Done():
		case <-time.After(min(time.Until(due), clockCheck)):
		}
	}
	return ctx.Err() == nil
}

package publiccert

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/crypto/acme"
	"golang.org/x/net/idna"
)

// What a Config means where it is empty.
const (
	DefaultDirectory = acme.LetsEncryptURL
	DefaultHTTP      = ":80"
)

// Config is documented at head.ACMEConfig. Its tags are the keys of head.toml.
type Config struct {
	Domains   []string `toml:"acme"`
	Directory string   `toml:"acme_directory"`
	Email     string   `toml:"acme_email"`
	HTTP      string   `toml:"acme_http"`
}

// Settle returns c with its defaults, and its domains spelt as in a certificate. Otherwise
// it returns the first fault, and the key that has it.
func (c Config) Settle() (settled Config, key string, err error) {
	settled = Config{
		Directory: cmp.Or(strings.TrimSpace(c.Directory), DefaultDirectory),
		Email:     strings.TrimSpace(c.Email),
		HTTP:      cmp.Or(strings.TrimSpace(c.HTTP), DefaultHTTP),
	}
	for _, text := range c.Domains {
		domain, err := parseDomain(text)
		if err != nil {
			return Config{}, "acme", fmt.Errorf("%.80q %w", text, err)
		}
		if !slices.Contains(settled.Domains, domain) {
			settled.Domains = append(settled.Domains, domain)
		}
	}
	if u, err := url.Parse(settled.Directory); err != nil || u.Scheme != "https" || u.Hostname() == "" {
		return Config{}, "acme_directory", fmt.Errorf("%.80q is not an https URL: write it like %s", c.Directory, DefaultDirectory)
	}
	if parsed, err := mail.ParseAddress(settled.Email); settled.Email != "" && (err != nil || parsed.Address != settled.Email) {
		return Config{}, "acme_email", fmt.Errorf("%.80q is not an address: write it like ops@example.com", c.Email)
	}
	_, port, _ := net.SplitHostPort(settled.HTTP)
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return Config{}, "acme_http", fmt.Errorf("%.80q is not HOST:PORT: write it like :80 or 127.0.0.1:8080", c.HTTP)
	}
	return settled, "", nil
}

func parseDomain(text string) (string, error) {
	text = strings.TrimSuffix(strings.TrimSpace(text), ".")
	if _, err := netip.ParseAddr(text); err == nil {
		return "", errors.New("is an IP address: give a name in public DNS, such as head.example.com")
	}
	if strings.HasPrefix(text, "*") {
		return "", errors.New("is a wildcard, which needs a DNS challenge: give each name, or use --tls-cert")
	}
	domain, err := idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true)).ToASCII(text)
	if err != nil || !strings.Contains(domain, ".") {
		return "", errors.New("is not a public domain name: write one like head.example.com, with no scheme or port")
	}
	return domain, nil
}

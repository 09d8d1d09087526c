package core

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
)

const (
	headPort = "7420"
	urlShape = "SCHEME://TOKEN@HOST:PORT?pin=PIN, as `alknet-head invite` prints it"
)

var defaultPorts = map[string]string{
	"tls": headPort, "tcp": headPort, "ssh": headPort, "quic": headPort, "wt": headPort,
	"wss": "443", "ws": "80", "unix": "",
}

// URL is documented at transport.URL.
type URL struct {
	Scheme, Token, Host, Path, Pin   string
	AllowPlaintext                   bool
	AllowReplayable, NeverReplayable bool
}

// ParseURL reads a join URL. Its errors never hold the token.
func ParseURL(text string) (URL, error) {
	text = strings.TrimSpace(text)
	parsed, err := url.Parse(text)
	if err != nil || !strings.Contains(text, "://") {
		return URL{}, badURL("is not a URL: write " + urlShape)
	}
	u := URL{Scheme: parsed.Scheme, Path: parsed.Path}
	if _, known := defaultPorts[u.Scheme]; !known {
		return URL{}, badURL("has the unknown scheme " + strconv.Quote(u.Scheme) +
			": use tls, wss, quic, wt or ssh, or on one machine tcp, ws or unix")
	}
	password, _ := parsed.User.Password()
	u.Token = cmp.Or(password, parsed.User.Username())
	if err := u.setAddress(parsed); err != nil {
		return URL{}, err
	}
	if err := u.setOptions(parsed.RawQuery); err != nil {
		return URL{}, err
	}
	return u, nil
}

func (u *URL) setAddress(parsed *url.URL) error {
	if strayToken.MatchString(u.Path) { // a path shows in messages, and in a proxy's log
		return badURL("has a token in its path: put it right after the scheme, as SCHEME://TOKEN@")
	}
	if u.Scheme == "unix" {
		if parsed.Host != "" || u.Path == "" {
			return badURL("needs the socket's absolute path: write unix://TOKEN@/path/to/socket")
		}
		return nil
	}
	host, port := parsed.Hostname(), cmp.Or(parsed.Port(), defaultPorts[u.Scheme])
	switch number, err := strconv.ParseUint(port, 10, 16); {
	case host == "" || tokenPattern.MatchString(host): // a token must not go to a name server
		return badURL("has no host: write " + urlShape)
	case strings.Contains(host, ":") && !strings.HasPrefix(parsed.Host, "["):
		return badURL("has an IPv6 address without brackets: write [::1]:" + headPort)
	case err != nil || number == 0:
		return badURL("has a bad port: use 1 to 65535")
	}
	u.Host = net.JoinHostPort(host, port)
	return nil
}

func (u *URL) setOptions(rawQuery string) error {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return badURL("has a malformed query: write " + urlShape)
	}
	for name, values := range query {
		switch {
		case len(values) > 1:
			return badURL("gives " + strconv.Quote(name) + " twice: keep one")
		case name == "token":
			u.Token = values[0]
		case name == "plaintext" && values[0] == "allow":
			u.AllowPlaintext = true
		case name == "replayable" && values[0] == "allow":
			u.AllowReplayable = true
		case name == "replayable" && values[0] == "never":
			u.NeverReplayable = true
		case name == "pin":
			if u.Pin, err = parsePin(values[0]); err != nil {
				return err
			}
		default:
			return badURL("has the unknown option " + strconv.Quote(name) + ": there are pin, token, plaintext=allow and replayable=allow or never")
		}
	}
	return nil
}

func badURL(problem string) error {
	return callproto.Errorf(callproto.CodeInvalidInput, "the head's URL %s", hideTokens(problem))
}

// String returns the URL with its token. Use [Redact] on it for a log.
func (u URL) String() string {
	built := url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}
	if u.Token != "" {
		built.User = url.User(u.Token)
	}
	query := url.Values{}
	if u.Pin != "" {
		query.Set("pin", u.Pin)
	}
	if u.AllowPlaintext {
		query.Set("plaintext", "allow")
	}
	if u.AllowReplayable {
		query.Set("replayable", "allow")
	} else if u.NeverReplayable {
		query.Set("replayable", "never")
	}
	built.RawQuery = query.Encode()
	return built.String()
}

// where names the head in a message.
func (u URL) where() string { return u.Scheme + "://" + u.Host + u.Path }

// endpoint returns the HTTP URL at which ws, wss and wt connect.
func (u URL) endpoint(scheme string) string {
	return (&url.URL{Scheme: scheme, Host: u.Host, Path: u.endpointPath()}).String()
}

func (u URL) endpointPath() string {
	path := strings.TrimSuffix(u.Path, "/")
	if !isEndpoint(path) {
		path += endpointPath
	}
	return path
}

var (
	// tokenPattern matches an API key, or anything as long as a signed token.
	tokenPattern    = regexp.MustCompile(`\balk_[\w-]+|[\w-]{100,}`)
	strayToken      = regexp.MustCompile(`\balk_(enroll_)?[a-z2-7]{26}\b`)
	userinfoPattern = regexp.MustCompile(`(^|://|,)[^/,]*@`)
	queryPattern    = regexp.MustCompile(`(?i)(token=)[^&,]*`)
)

// Redact hides the tokens in a URL or a list of them, however malformed.
func Redact(urls string) string {
	urls = userinfoPattern.ReplaceAllString(urls, "${1}***@")
	return hideTokens(queryPattern.ReplaceAllString(urls, "${1}***"))
}

func hideTokens(text string) string { return tokenPattern.ReplaceAllString(text, "***") }

// Pin returns the OpenSSH SHA256 fingerprint of a host key, spelt for a URL:
// base64url, with no prefix. It is "" for a malformed key.
func Pin(key ed25519.PublicKey) string {
	sshKey, err := ssh.NewPublicKey(key)
	if err != nil {
		return ""
	}
	return pinOf(sshKey)
}

func pinOf(key ssh.PublicKey) string {
	sum := sha256.Sum256(key.Marshal())
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// parsePin also takes OpenSSH's spelling, whose "+" a query turns into a space.
func parsePin(text string) (string, error) {
	text = strings.TrimPrefix(strings.TrimPrefix(text, "SHA256:"), "sha256:")
	text = strings.NewReplacer("+", "-", " ", "-", "/", "_", "=", "").Replace(text)
	if sum, err := base64.RawURLEncoding.DecodeString(text); err != nil || len(sum) != sha256.Size {
		return "", badURL("has a pin that is not a SHA-256 fingerprint of 43 characters: copy the whole URL again")
	}
	return text, nil
}

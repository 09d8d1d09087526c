package core

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
)

const (
	samplePin   = "ab-de_ghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQ"
	sampleToken = "alk_0123456789secret"
)

func TestParseURL(t *testing.T) {
	openSSHPin := "SHA256:" + strings.NewReplacer("-", "+", "_", "/").Replace(samplePin)
	for text, want := range map[string]URL{
		"tls://alk_x@head.example:1?pin=" + samplePin: {Scheme: "tls", Token: "alk_x", Host: "head.example:1", Pin: samplePin},
		" SSH://[::1]?pin=" + openSSHPin + "\r\n":     {Scheme: "ssh", Host: "[::1]:7420", Pin: samplePin},
		"quic://ada:alk_x@[fe80::1%25eth0]:9":         {Scheme: "quic", Token: "alk_x", Host: "[fe80::1%eth0]:9"},
		"wss://head.example/team?token=alk_x":         {Scheme: "wss", Token: "alk_x", Host: "head.example:443", Path: "/team"},
		"ws://head?plaintext=allow":                   {Scheme: "ws", Host: "head:80", AllowPlaintext: true},
		"unix://alk_x@/run/my head.sock":              {Scheme: "unix", Token: "alk_x", Path: "/run/my head.sock"},
	} {
		if got, err := ParseURL(text); got != want || must(ParseURL(got.String())) != want {
			t.Errorf("%q: got %#v, %v", text, got, err)
		}
	}
}

func TestBadURLsAreExplainedWithoutTheToken(t *testing.T) {
	for text, want := range map[string]string{
		"":                         "is not a URL",
		"localhost:7420":           "is not a URL",
		"tls://TOKEN@head:port":    "is not a URL",
		"https://TOKEN@head":       "unknown scheme",
		"tls://TOKEN":              "has no host",
		"tls://TOKEN@":             "has no host",
		"tls://TOKEN@head:70000":   "bad port",
		"tls://TOKEN@head?pin=":    "43 characters",
		"tls://TOKEN@head?pin=abc": "43 characters",
		"tls://TOKEN@head?pni=abc": `unknown option "pni"`,
		"tls://head?TOKEN":         "unknown option",
		"tls://h?token=a&token=b":  "twice",
		"tls://TOKEN@::1:7420":     "[::1]",
		"unix://TOKEN@head:7420":   "absolute path",
		"unix:///KEY@/head.sock":   "token in its path",
		"wss://head/KEY":           "token in its path",
	} {
		_, err := ParseURL(strings.NewReplacer("TOKEN", sampleToken, "KEY", auth.NewAPIKey()).Replace(text))
		t.Run(text, func(t *testing.T) { wantError(t, err, callproto.CodeInvalidInput, want) })
	}
}

func TestEndpoint(t *testing.T) {
	for path, want := range map[string]string{
		"": "/alknet", "/": "/alknet", "/team/": "/team/alknet", "/team/alknet": "/team/alknet", "/alknet/call": "/alknet/call",
	} {
		if got := (URL{Host: "h:1", Path: path}).endpoint("wss"); got != "wss://h:1"+want {
			t.Errorf("%q leads to %s", path, got)
		}
	}
}

func TestRedact(t *testing.T) {
	for text, want := range map[string]string{
		"tls://secret@h:1?pin=" + samplePin:      "tls://***@h:1?pin=" + samplePin,
		"tls://a@h,wss://u:b@h/x?token=c&pin=p":  "tls://***@h,wss://***@h/x?token=***&pin=p",
		"secret@h:1":                             "***@h:1",
		"tls:/" + sampleToken + "@h":             "tls:/***@h",
		"tls://" + strings.Repeat("A", 139):      "tls://***",
		"unix:///home/ada@work/walk_1/head.sock": "unix:///home/ada@work/walk_1/head.sock",
	} {
		if got := Redact(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPinIsTheOpenSSHFingerprint(t *testing.T) {
	key := newKey(t).Public().(ed25519.PublicKey)
	if got := must(parsePin(ssh.FingerprintSHA256(must(ssh.NewPublicKey(key))))); got != Pin(key) {
		t.Fatalf("OpenSSH says %s, Pin %s", got, Pin(key))
	}
}

func FuzzURL(f *testing.F) {
	f.Add("tls://", "@head:7420?pin="+samplePin)
	f.Add("wss://head/?token=", "")
	f.Add("unix://", "@/run/head.sock")
	f.Fuzz(func(t *testing.T, before, after string) {
		text := before + sampleToken + after
		shown := Redact(text)
		u, err := ParseURL(text)
		if err != nil {
			shown += err.Error()
		} else if again, err := ParseURL(u.String()); again != u {
			t.Fatalf("%#v came back as %#v, %v", u, again, err)
		}
		if u.Token == sampleToken && strings.Contains(shown, "0123456789secret") && !strings.Contains(before+after, "secret") {
			t.Fatalf("%q shows as %q", text, shown)
		}
	})
}

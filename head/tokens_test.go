package head_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/relay"
	"github.com/alknet-go/alknet/transport"
)

func TestASignedTokenWorksOnlyAtTheHeadThatItNames(t *testing.T) {
	t.Parallel()
	key := newSigner()
	h := headtest.Start(t, head.Config{BehindProxy: true, KnownAs: []string{"Head.example.com:443/a/"}})
	other := headtest.Start(t, head.Config{})
	inviteKey(h, "ann", "", key)
	_, port, _ := net.SplitHostPort(h.Addr())
	present := func(url, from string) string {
		token := must(auth.SignTokenFor(key, must(transport.ParseURL(url)).HeadName(), time.Now()))
		return fetch(h, "tls://"+token+"@head", "POST /call/head/services/whoami", "X-Forwarded-For", from)
	}
	for url, want := range map[string]string{
		"tls://anywhere?pin=" + h.Pin():             `"ann"`,
		"wss://head.example.com/a/alknet/call":      `"ann"`,
		"ws://localhost:" + port:                    `"ann"`,
		"tls://" + h.Addr() + "?pin=" + other.Pin(): "another pin",
		"ws://" + other.Addr() + "?pin=" + h.Pin():  "signed for the head at",
		"ws://127.0.0.2:" + port:                    "signed for the head at",
		"wss://head.example.com/b":                  "add it to known_as",
		"wss://head.example.com:8443/a":             "add it to known_as",
		"unix:///run/another.sock":                  "add it to known_as",
	} {
		expect(t, url, present(url, "127.0.0.1"), want)
	}
	// Another machine's localhost, as at the end of a tunnel, is not this head.
	expect(t, "localhost from afar", present("ws://localhost:"+port, "192.0.2.1"), "401")
}

func TestTheOperatorCanRefuseTokensThatNameNoHead(t *testing.T) {
	t.Parallel()
	key := newSigner()
	for refused, want := range map[bool]string{false: "as ann", true: "only signed tokens that name it"} {
		join := testkit.Over("tls", inviteKey(headtest.Start(t, head.Config{NoReplayableTokens: refused}), "ann", "", key))
		expect(t, "the older form", whoIs(t, client.Config{URL: join + "&replayable=allow", Signer: key}), want)
		expect(t, "the default", whoIs(t, client.Config{URL: join, Signer: key}), "as ann")
	}
}

// poseAsOlderHead refuses every login as the first release would, and hands over what it was sent.
func poseAsOlderHead(t *testing.T) (address string, tokens <-chan string) {
	listener, collected := must(net.Listen("tcp", "127.0.0.1:0")), make(chan string, 8)
	t.Cleanup(func() { _ = listener.Close() })
	const refusal = `{"type":"call.error","id":"","payload":{"code":"UNAUTHENTICATED","retryable":false,` +
		`"message":"the credential is neither an API key nor a signed token: check that it was copied whole"}}`
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			var size uint32
			var frame struct{ Payload string }
			if binary.Read(conn, binary.BigEndian, &size) == nil && size < 1000 && json.NewDecoder(conn).Decode(&frame) == nil {
				collected <- frame.Payload
				_ = prefixed(conn).send(refusal)
				_ = conn.(*net.TCPConn).CloseWrite()
				_, _ = io.Copy(io.Discard, conn)
			}
			_ = conn.Close()
		}
	}()
	return listener.Addr().String(), collected
}

func TestAHeadThatPosesAsOlderGetsNothingToReplay(t *testing.T) {
	t.Parallel()
	h, key := headtest.Start(t, head.Config{}), newSigner()
	inviteKey(h, "ann", "", key)
	address, tokens := poseAsOlderHead(t)
	for options, want := range map[string]string{"replayable=never": "401", "pin=" + h.Pin(): "401"} {
		told := whoIs(t, client.Config{URL: "tcp://" + address + "?" + options, Signer: key})
		expect(t, "the user", told, "needs a newer head")
		expect(t, "a replay with "+options, fetch(h, "tls://"+<-tokens+"@head", "POST /call/head/services/whoami"), want)
		if len(tokens) > 0 {
			t.Fatalf("with %q, the client sent a second token", options)
		}
	}
}

func TestAKeyStillLogsInThroughAnAddressThatTheHeadDoesNotKnow(t *testing.T) {
	t.Parallel()
	key := newSigner()
	for strict, want := range map[bool]string{false: "as ann", true: "add it to known_as"} {
		h := headtest.Start(t, head.Config{NoReplayableTokens: strict})
		inviteKey(h, "ann", "", key)
		tunnel := "tcp://" + relay.Start(t, h.Addr()).Addr()
		expect(t, "by default", whoIs(t, client.Config{URL: tunnel, Signer: key}), want)
		expect(t, "if the older token is forbidden", whoIs(t, client.Config{URL: tunnel + "?replayable=never", Signer: key}), "add it to known_as")
	}
}

func TestLoginsAndRefusalsAreAudited(t *testing.T) {
	t.Parallel()
	var audit testkit.Transcript
	h, key := headtest.Start(t, head.Config{Audit: &audit}), newSigner()
	keyed, wrong := inviteKey(h, "ann", "", key), auth.NewAPIKey()
	whoIs(t, client.Config{URL: keyed, Signer: key})
	whoIs(t, client.Config{URL: h.Admin})
	whoIs(t, client.Config{URL: h.Admin, Token: wrong})
	fetch(h, "tls://"+wrong+"@head", "GET /openapi.json")
	check(h.Close())
	const refused = `"event":"login","outcome":"UNAUTHENTICATED","reason":%q,"transport":%q,"remote":"127.0.0.1:`
	expect(t, "the audit log", audit.String(),
		fmt.Sprintf(`"event":"login","identity":"ann","outcome":"OK","credential":%q,"transport":"ssh"`, ssh.FingerprintSHA256(key.PublicKey())),
		fmt.Sprintf(`"event":"login","identity":"admin","outcome":"OK","credential":"%.23s","transport":"tls"`, auth.HashAPIKey(testkit.Token(h.Admin))),
		fmt.Sprintf(refused, auth.ErrUnknown, "tls"), fmt.Sprintf(refused, auth.ErrUnknown, "http"))
	if strings.Contains(audit.String(), "alk_") {
		t.Errorf("the audit log holds a token:\n%s", audit.String())
	}
}

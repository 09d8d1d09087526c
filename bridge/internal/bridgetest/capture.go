package bridgetest

import (
	"bytes"
	"context"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/alknet-go/alknet/bridge/internal/p2p"
)

// Exchange is one libp2p stream, and one line of a capture: ASKER PROTOCOL REQUEST REPLY.
type Exchange struct {
	Asker          string // "bridge" or "peer"
	Protocol       string
	Request, Reply []byte
}

// Unhex ignores spaces.
func Unhex(text string) []byte { return Must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

// CapturedLines reads a capture without its comments.
func CapturedLines(path string) []string {
	lines := strings.FieldsFunc(string(Must(os.ReadFile(path))), func(r rune) bool { return r == '\n' || r == '\r' })
	return slices.DeleteFunc(lines, func(line string) bool { return line[0] == '#' })
}

// Captured reads the exchanges with a libp2p peer.
func Captured(path string) (exchanges []Exchange) {
	for _, line := range CapturedLines(path) {
		fields := strings.Fields(line)
		exchanges = append(exchanges, Exchange{fields[0], fields[1], Unhex(fields[2]), Unhex(fields[3])})
	}
	return exchanges
}

// Replay plays a real peer from its capture. It answers only the very bytes that
// the real one was sent, after mask has blanked what differs from run to run.
// Equal requests get their replies in order, and then the last one again.
func Replay(t testing.TB, key crypto.PrivKey, exchanges []Exchange, mask func(hex string) string) *Peer {
	var mu sync.Mutex
	replies, handlers := map[string][][]byte{}, p2p.Handlers{}
	for _, exchange := range exchanges {
		if exchange.Asker != "bridge" {
			continue
		}
		name := func(request []byte) string { return exchange.Protocol + " " + mask(hex.EncodeToString(request)) }
		replies[name(exchange.Request)] = append(replies[name(exchange.Request)], exchange.Reply)
		handlers[exchange.Protocol] = Answer(func(_ context.Context, request []byte) []byte {
			mu.Lock()
			defer mu.Unlock()
			queue := replies[name(request)]
			if len(queue) == 0 {
				t.Errorf("the real peer was never sent %s", name(request))
				return nil
			}
			replies[name(request)] = queue[min(1, len(queue)-1):]
			return queue[0]
		})
	}
	return StartPeer(t, key, handlers)
}

// ReplayRequests sends what the real peer asked, and requires the answers that it accepted.
func (p *Peer) ReplayRequests(exchanges []Exchange) {
	p.t.Helper()
	conn, asked := p.NextConn(), false
	for _, exchange := range exchanges {
		if exchange.Asker != "peer" {
			continue
		}
		asked = true
		if reply := Ask(p.t, conn, exchange.Protocol, exchange.Request); !bytes.Equal(reply, exchange.Reply) {
			p.t.Errorf("%x was answered with %x, want %x", exchange.Request, reply, exchange.Reply)
		}
	}
	if !asked {
		p.t.Error("the capture has no request from the peer")
	}
}

package ports

import (
	"context"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

// paperNetwork opens no socket. It notes what it is asked for, and refuses it.
type paperNetwork struct {
	dialled   []string
	listeners []Listener
}

func (n *paperNetwork) Dial(_ context.Context, address netip.AddrPort) (streams.Socket, error) {
	n.dialled = append(n.dialled, address.Addr().String())
	return nil, syscall.ECONNREFUSED
}

func (n *paperNetwork) Listeners(context.Context) ([]Listener, error) { return n.listeners, nil }

// paperService knows its names without a name server, and notes which it was asked for.
func paperService(t *testing.T, network Network, flags string) (s *Service, lookedUp *[]string) {
	words := strings.Fields(flags)
	hasShell := words[0] == "shell"
	if hasShell {
		words = words[1:]
	}
	rules, err := ParseRules(words)
	testkit.Must(t, err)
	s, lookedUp = New(network, hasShell, rules), new([]string)
	s.lookUp = func(_ context.Context, _, host string) (addresses []netip.Addr, err error) {
		*lookedUp = append(*lookedUp, host)
		for text := range strings.FieldsSeq(map[string]string{
			"db": "::ffff:192.0.2.5", "alias": "192.0.2.5", "mixed": "198.51.100.9 192.0.2.7", "inward": "127.0.0.1", "zero": "0.0.0.0",
		}[host]) {
			addresses = append(addresses, netip.MustParseAddr(text))
		}
		if addresses == nil {
			return nil, syscall.ENOENT
		}
		return addresses, nil
	}
	return s, lookedUp
}

func TestOnlyAllowedAddressesAreDialled(t *testing.T) {
	for _, c := range []struct {
		flags, host string
		port        uint16
		dialled     string // empty for a refusal
	}{
		{"shell", "", 80, "127.0.0.1 ::1"},
		{"shell", "App.LocalHost.", 80, "127.0.0.1 ::1"},
		{"shell", "127.0.0.2", 80, "127.0.0.2"},
		{"shell", "[::1]", 80, "::1"},
		{"shell", "0.0.0.0", 80, "127.0.0.1"},
		{"shell", "192.0.2.5", 80, ""},
		{"shell", "::ffff:192.0.2.5", 80, ""},
		{"shell", "db", 80, ""},
		{"db:5432", "db", 5432, "192.0.2.5"},
		{"db:5432", "alias", 5432, "192.0.2.5"},
		{"db:5432", "192.0.2.5", 5432, "192.0.2.5"},
		{"db:5432", "db", 5433, ""},
		{"db:5432", "", 5432, ""},
		{"gone:80", "192.0.2.5", 80, ""},
		{"192.0.2.0/24:*", "mixed", 80, "192.0.2.7"},
		{"192.0.2.*:{80,443}", "mixed", 443, "192.0.2.7"},
		{"192.0.2.*:{80,443}", "mixed", 8080, ""},
		{"192.0.2.*:*", "inward", 80, ""},
		{"0.*:*", "zero", 80, ""},
		{"[::/0]:*", "::ffff:127.0.0.1", 80, ""},
		{"[2001:db8::/32]:80", "2001:DB8::1", 80, "2001:db8::1"},
		{"[2001:DB8:*]:80", "2001:db8::1", 80, "2001:db8::1"},
		{"localhost:3000-3999", "", 3999, "127.0.0.1 ::1"},
		{"localhost:3000-3999", "", 4000, ""},
		{"localhost:30[0-4]?", "::1", 3049, "::1"},
		{"127.0.0.1:80", "", 80, "127.0.0.1"},
		{"*:*", "mixed", 1, "198.51.100.9 192.0.2.7"},
	} {
		network := &paperNetwork{}
		s, _ := paperService(t, network, c.flags)
		_, _, err := s.dial(t.Context(), c.host, c.port)
		refused := callproto.CodeOf(err) == callproto.CodeForbidden
		if got := strings.Join(network.dialled, " "); got != c.dialled || refused != (got == "") {
			t.Errorf("with %s, %q port %d dialled %q and gave %v; want %q", c.flags, c.host, c.port, got, err, c.dialled)
		}
	}
}

func TestANameIsLookedUpOnlyIfARuleMightAllowIt(t *testing.T) {
	s, lookedUp := paperService(t, &paperNetwork{}, "shell localhost:80 db:5432")
	_, _, err := s.dial(t.Context(), "a-secret.example", 80)
	if callproto.CodeOf(err) != callproto.CodeForbidden || len(*lookedUp) > 0 {
		t.Errorf("got %v after looking up %q", err, *lookedUp)
	}
}

func TestARuleThatCouldNotMeanWhatItSaysIsRefused(t *testing.T) {
	for rule, want := range map[string]string{
		"": "HOST:PORT", "5432": "HOST:PORT", "db": "HOST:PORT", ":80": "HOST:PORT", "[::1]": "HOST:PORT",
		"db:": "no port", "db:0": "no port", "db:65536": "no port", "db:http": "no port", "db:90-80": "no port", "db:80,443": "no port",
		"::1:80": "brackets", "http://db:80": "no URL", "10.0.0.0/33:80": "10.0.0.0/8",
		"*.example.com:443": "cannot hold a name", "10.0.0:80": "neither", " db:80": "neither",
	} {
		if _, err := ParseRules([]string{rule}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", rule, err, want)
		}
	}
}

func TestTheListHoldsOnlyWhatMayBeReached(t *testing.T) {
	network := &paperNetwork{}
	for _, address := range strings.Fields("[::]:81 0.0.0.0:80 192.0.2.5:5432 127.0.0.1:22 0.0.0.0:80") {
		network.listeners = append(network.listeners, Listener{Address: netip.MustParseAddrPort(address)})
	}
	for flags, want := range map[string]string{"shell": "127.0.0.1 0.0.0.0 ::", "db:5432 127.0.0.1:81": ":: 192.0.2.5"} {
		s, _ := paperService(t, &paperNetwork{listeners: append([]Listener(nil), network.listeners...)}, flags)
		list, err := s.List(t.Context(), struct{}{})
		testkit.Must(t, err)
		var got []string
		for _, listener := range list.Ports {
			got = append(got, listener.Address)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("with %s: got %q, want %s", flags, got, want)
		}
	}
}

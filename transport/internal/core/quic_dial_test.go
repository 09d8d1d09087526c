package core

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/alknet-go/alknet/callproto"
)

// resolving returns a resolver that gives every name these IPv4 addresses, in this order.
func resolving(addresses ...[4]byte) *net.Resolver {
	answer := func(conn net.Conn) {
		defer conn.Close()
		var size uint16
		_ = binary.Read(conn, binary.BigEndian, &size)
		query, _ := io.ReadAll(io.LimitReader(conn, int64(size)))
		var message dnsmessage.Message
		if message.Unpack(query) != nil {
			return
		}
		message.Response, message.Authoritative = true, true
		for _, address := range addresses {
			if question := message.Questions[0]; question.Type == dnsmessage.TypeA {
				header := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}
				message.Answers = append(message.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: address}})
			}
		}
		packed := must(message.Pack())
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...))
	}
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go answer(far)
		return near, nil
	}}
}

func TestANameWorksWhileOneOfItsAddressesDoes(t *testing.T) {
	live, dead, alsoDead := [4]byte{127, 0, 0, 1}, [4]byte{127, 0, 0, 2}, [4]byte{127, 0, 0, 3}
	// wss is left out, since it would follow the HTTPS_PROXY of whoever runs the test.
	concurrently(t, []string{"tls", "ssh", "quic", "wt"}, func(t *testing.T, scheme string) {
		f := start(t)
		d := &dialer{url: f.url(scheme)}
		d.url.Host = strings.Replace(d.url.Host, "127.0.0.1", "head.test.", 1)
		d.Limits = callproto.Limits{HandshakeTimeout: patience}.WithDefaults()
		for _, addresses := range [][][4]byte{{dead, live}, {live, dead}, {dead, alsoDead, live}, {live, live}} {
			d.resolver = resolving(addresses...)
			near, err := d.dial(patient(t))
			if err != nil {
				t.Fatalf("%v: %v", addresses, err)
			}
			exchange(t, near.Stream, f.next().Stream)
			_ = near.Close()
		}

		d.resolver, d.url.Pin = resolving(dead, live, alsoDead), strings.Repeat("A", 43)
		ctx := patient(t)
		_, err := d.dial(ctx)
		wantError(t, d.explain(ctx, err), CodeUntrustedHead, f.Pin())
	})
}

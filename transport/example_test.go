package transport_test

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"log"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/transport"
)

// A server with no router, which greets whoever logs in.
func Example() {
	_, hostKey, _ := ed25519.GenerateKey(nil)
	apiKey := auth.NewAPIKey()
	alice := auth.Entry{Policy: must(acl.Compile(acl.Identity{ID: "alice"})), APIKeyHashes: []string{auth.HashAPIKey(apiKey)}}
	server := must(transport.Listen(transport.ServerConfig{
		Addr: "127.0.0.1:0", HostKey: hostKey, Identities: auth.NewTable(alice),
		Accept: func(conn io.ReadWriteCloser, login auth.Login) {
			go func() {
				defer conn.Close()
				fmt.Fprintln(conn, "hello,", login.Policy.Identity().ID)
				_, _ = io.Copy(io.Discard, conn) // until the peer hangs up
			}()
		},
	}))
	defer server.Close()

	for _, scheme := range []string{"tls", "ssh", "quic"} {
		url := transport.URL{Scheme: scheme, Token: apiKey, Host: server.Addr(), Pin: server.Pin()}
		conn := must(transport.Dial(context.Background(), url.String(), transport.DialConfig{}))
		fmt.Print(scheme, ": ", must(bufio.NewReader(conn).ReadString('\n')))
		conn.Close()
	}
	// Output:
	// tls: hello, alice
	// ssh: hello, alice
	// quic: hello, alice
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

package gateway_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
)

// A router's operations on an HTTP server of your own, behind a login of your own.
func Example() {
	ctx := context.Background()
	r := router.New(router.Config{})
	defer r.Close()
	connect := func(policy *acl.Policy) (*client.Client, error) {
		near, far := net.Pipe()
		r.Attach(far, policy, router.AttachOptions{})
		return client.Dial(ctx, client.Config{Stream: near})
	}
	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/math/double"},
		func(_ context.Context, n int) (int, error) { return 2 * n, nil }))
	worker := must(connect(must(acl.Compile(acl.Identity{ID: "calc", Nodes: []string{"calc"}}))))
	check(worker.Register(ctx, client.Node{Name: "calc", Registry: operations}))

	apiKey := auth.NewAPIKey()
	alice := must(acl.Compile(acl.Identity{ID: "alice", Allow: []string{"/calc/*"}}))
	users := auth.NewTable(auth.Entry{Policy: alice, APIKeyHashes: []string{auth.HashAPIKey(apiKey)}})
	g := gateway.New(gateway.Config{
		Authenticate: func(w http.ResponseWriter, request *http.Request) (auth.Login, string, bool) {
			login, err := auth.LoginToken(users, request.Header.Get("X-Key"))
			if err != nil {
				gateway.WriteError(w, callproto.Errorf(callproto.CodeUnauthenticated, "send your key as X-Key"))
			}
			return login, request.RemoteAddr, err == nil
		},
		Connect: func(login auth.Login, _ string) (*client.Client, error) { return connect(login.Policy) },
		Hold:    r.Hold,
	})
	defer g.Close()

	for _, key := range []string{apiKey, "a guess"} {
		request := httptest.NewRequest(http.MethodPost, "/call/calc/math/double", strings.NewReader("21"))
		request.Header.Set("X-Key", key)
		response := httptest.NewRecorder()
		g.HTTP().ServeHTTP(response, request)
		fmt.Println(response.Code, strings.TrimSpace(response.Body.String()))
	}
	// Output:
	// 200 42
	// 401 {"code":"UNAUTHENTICATED","message":"send your key as X-Key","retryable":false}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

package head_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/transport"
)

// A head with a service of its own, and a caller that it has invited.
func Example() {
	ctx := context.Background()
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	check(err)
	defer h.Close()

	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/greet/hello"},
		func(ctx context.Context, _ struct{}) (string, error) {
			return "hello, " + registry.Caller(ctx).ID, nil
		}))
	check(h.Register(ctx, operations))

	url, err := h.Invite(acl.Identity{ID: "alice", Allow: []string{"/head/greet/*"}})
	check(err)
	alice, err := client.Dial(ctx, client.Config{URL: url})
	check(err)
	defer alice.Close()
	greeting, err := client.Call[string](ctx, alice, "/head/greet/hello", struct{}{})
	check(err)
	fmt.Println(greeting)
	// Output: hello, alice
}

// A head on a listener that the program already has, such as an inherited socket.
func ExampleConfig_listener() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	h, err := head.Listen(head.Config{Listener: listener})
	check(err)
	defer h.Close()

	url, err := h.Invite(acl.Identity{ID: "alice"})
	check(err)
	alice, err := client.Dial(context.Background(), client.Config{URL: url})
	check(err)
	defer alice.Close()
	me, err := alice.WhoAmI(context.Background())
	fmt.Println(me.ID, err)
	// Output: alice <nil>
}

// A route of one's own on the head's port, for those who have a token.
func ExampleAuthenticate() {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /status", func(w http.ResponseWriter, r *http.Request) {
		if identity, ok := head.Authenticate(w, r); ok {
			fmt.Fprintln(w, "all is well,", identity.ID)
		}
	})
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0", Handler: routes})
	check(err)
	defer h.Close()

	invitation, err := h.Invite(acl.Identity{ID: "alice"})
	check(err)
	url, err := transport.ParseURL(invitation)
	check(err)
	for _, token := range []string{url.Token, "alk_wrong"} {
		request, err := http.NewRequest(http.MethodGet, "http://"+h.Addr()+"/status", nil)
		check(err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(request)
		check(err)
		fmt.Println(response.Status)
		response.Body.Close()
	}
	// Output:
	// 200 OK
	// 401 Unauthorized
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

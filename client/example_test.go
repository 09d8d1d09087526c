package client_test

import (
	"context"
	"fmt"
	"iter"
	"log"
	"net"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
)

type Order struct {
	Item  string `json:"item"`
	Count int    `json:"count"`
}

// The worker and its callers would import these from one package.
var (
	Price = client.Operation[Order, int]{Name: "/shop/price", Type: registry.Query}
	Pack  = client.Subscription[Order, string]{Name: "/shop/pack"}
)

func price(_ context.Context, order Order) (int, error) {
	if order.Item != "tea" {
		return 0, callproto.Errorf("SOLD_OUT", "there is no %s", order.Item).WithField("/item")
	}
	return 3 * order.Count, nil
}

func pack(_ context.Context, order Order) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for n := range order.Count {
			if !yield(fmt.Sprint("box ", n+1), nil) {
				return
			}
		}
	}
}

// openShop starts a head that serves Price and Pack on its own node, and invites a caller.
func openShop() (h *head.Head, url string) {
	operations := registry.New()
	exitOn(Price.Register(operations, price))
	exitOn(Pack.Register(operations, pack))

	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	exitOn(err)
	exitOn(h.Register(context.Background(), operations))
	url, err = h.Invite(acl.Identity{ID: "alice", Allow: []string{"/head/shop/*"}})
	exitOn(err)
	return h, url
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleOperation() {
	ctx := context.Background()
	h, _ := openShop()
	defer h.Close()
	c, node := h.Client(), "head"

	total, err := Price.Call(ctx, c, node, Order{Item: "tea", Count: 2})
	exitOn(err)
	fmt.Println(total)
	for box, err := range Pack.Subscribe(ctx, c, node, Order{Item: "tea", Count: 2}) {
		exitOn(err)
		fmt.Println(box)
	}
	// Output:
	// 6
	// box 1
	// box 2
}

func ExampleCall_errors() {
	ctx := context.Background()
	h, _ := openShop()
	defer h.Close()
	c := h.Client()

	_, err := client.Call[int](ctx, c, "/head/shop/price", Order{Item: "coffee", Count: 1})
	switch failure := callproto.AsError(err); {
	case failure == nil:
		fmt.Println("in stock")
	case failure.Retryable:
		fmt.Println("try again shortly")
	case failure.Code == callproto.CodeForbidden:
		fmt.Println("ask for access")
	default:
		fmt.Println(failure.Code, failure.Message, string(failure.Details))
	}
	// Output: SOLD_OUT there is no coffee {"field":"/item"}
}

func ExampleClient_Events() {
	ctx := context.Background()
	h, _ := openShop()
	defer h.Close()
	c := h.Client()

	events, err := c.Events(ctx, "order.*", "")
	exitOn(err)
	exitOn(c.Emit(ctx, "order.paid", "till1", Order{Item: "tea", Count: 2}))
	for event, err := range events {
		exitOn(err)
		fmt.Println(event.Type, event.Topic, string(event.Payload))
		break
	}
	// Output: order.paid till1 {"item":"tea","count":2}
}

// logCalls reports each call once it has ended: a subscription, after its last item.
func logCalls(ctx context.Context, call callproto.Call, next callproto.Next) error {
	answers, pass := 0, call.Answer
	call.Answer = func(output callproto.Item) error {
		answers++
		return pass(output)
	}
	err := next(ctx, call)
	fmt.Println(call.Path, "answers:", answers, "error:", err)
	return err
}

// retryOnce leaves subscriptions alone, since their items would come twice.
func retryOnce(ctx context.Context, call callproto.Call, next callproto.Next) error {
	err := next(ctx, call)
	if err == nil || call.Subscription || !callproto.AsError(err).Retryable {
		return err
	}
	time.Sleep(100 * time.Millisecond)
	return next(ctx, call)
}

func ExampleClient_WithInterceptors() {
	ctx := context.Background()
	h, _ := openShop()
	defer h.Close()
	c := h.Client()

	c = c.WithInterceptors(logCalls, retryOnce)
	_, _ = Price.Call(ctx, c, "head", Order{Item: "coffee"})
	for _, err := range Pack.Subscribe(ctx, c, "head", Order{Item: "tea", Count: 3}) {
		exitOn(err)
	}
	// Output:
	// /head/shop/price answers: 0 error: SOLD_OUT: there is no coffee
	// /head/shop/pack answers: 3 error: <nil>
}

// A dialer is asked again after each loss. This one stands in for a tunnel.
func ExampleDialerFunc() {
	ctx := context.Background()
	h, url := openShop()
	defer h.Close()
	opened := make(chan net.Conn, 2)
	openTunnel := func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		opened <- conn
		return conn, err
	}

	c, err := client.Dial(ctx, client.Config{URL: url, Dialer: client.DialerFunc(openTunnel)})
	exitOn(err)
	defer c.Close()

	(<-opened).Close()
	me, err := c.WhoAmI(ctx)
	for ; err != nil; me, err = c.WhoAmI(ctx) {
		time.Sleep(10 * time.Millisecond) // until it has reconnected
	}
	fmt.Println(me.ID, "is back; further tunnels:", len(opened))
	// Output: alice is back; further tunnels: 1
}

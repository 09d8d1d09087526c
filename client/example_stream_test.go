package client_test

import (
	"context"
	"fmt"
	"io"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
)

var (
	Restock = client.Publication[struct{}, Order, int]{Name: "/shop/restock"}
	Echo    = client.Duplex[struct{}, []byte, []byte]{Name: "/shop/echo"}
)

func restock(ctx context.Context, _ struct{}, orders *registry.Input[Order]) (total int, err error) {
	for order, err := range orders.All(ctx) {
		if err != nil {
			return 0, err // the input was cut off
		}
		total += order.Count
	}
	return total, nil
}

func echo(_ context.Context, _ struct{}, stream *registry.Stream[[]byte, []byte]) error {
	conn := stream.Conn()
	_, err := io.Copy(conn, conn)
	return err
}

func openWarehouse() *head.Head {
	operations := registry.New()
	exitOn(Restock.Register(operations, restock))
	exitOn(Echo.Register(operations, echo))
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	exitOn(err)
	exitOn(h.Register(context.Background(), operations))
	return h
}

func ExamplePublication() {
	h := openWarehouse()
	defer h.Close()
	ctx, c, node := context.Background(), h.Client(), "head"

	stream, err := Restock.Open(ctx, c, node, struct{}{})
	exitOn(err)
	defer stream.Close()
	exitOn(stream.Send(ctx, Order{Item: "tea", Count: 2}))
	exitOn(stream.Send(ctx, Order{Item: "rice", Count: 5}))
	total, err := stream.Finish(ctx)
	fmt.Println(total, err)
	// Output: 7 <nil>
}

func ExampleStream_Conn() {
	h := openWarehouse()
	defer h.Close()
	ctx, c, node := context.Background(), h.Client(), "head"

	stream, err := Echo.Open(ctx, c, node, struct{}{})
	exitOn(err)
	conn := stream.Conn()
	defer conn.Close()
	fmt.Fprint(conn, "hello")
	exitOn(conn.CloseWrite())
	reply, err := io.ReadAll(conn)
	fmt.Println(string(reply), err)
	// Output: hello <nil>
}

package router_test

import (
	"net"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/router"
)

func TestARecordNamesTheSocketThatWasAttached(t *testing.T) {
	records := make(chan router.Record, 8)
	r := router.New(router.Config{Observe: func(record router.Record) { records <- record }})
	defer r.Close()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near := must(net.Dial("tcp", listener.Addr().String()))
	session := r.Attach(must(listener.Accept()), must(acl.Compile(acl.Identity{ID: "ann"})), router.AttachOptions{})
	c := must(client.Dial(t.Context(), client.Config{Stream: near}))
	defer c.Close()

	must(c.Operations(t.Context()))
	if got := <-records; got.Identity != "ann" || got.Transport != "tcp" || got.Remote != near.LocalAddr().String() {
		t.Errorf("got %+v, want ann on tcp from %s", got, near.LocalAddr())
	}
	r.Close() // the deferred call is then a second one
	<-session.Done()
}

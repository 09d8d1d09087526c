package greedy

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
)

// PoliteAtHead does one ordinary thing after another with each of the head's operations
// and gateways, until ctx ends. It returns how long each took. c needs two connections.
func PoliteAtHead(ctx context.Context, c *Caller) (times []time.Duration) {
	const pause = 20 * time.Millisecond
	steady, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	own := c.Clients[1]
	events, err := own.Events(steady, "polite.note", "")
	if err != nil {
		c.count(err)
		return nil
	}
	nextEvent, stopEvents := iter.Pull2(events)
	defer stopEvents()
	session, err := c.openSession(steady, "?only="+SinkNode+"/*")
	if err != nil {
		c.count(err)
		return nil
	}
	overSSH, err := c.dialSSH(steady)
	if err != nil {
		c.count(err)
		return nil
	}
	plainly := func(path string, input any) error {
		_, err := client.Call[json.RawMessage](steady, own, path, input)
		return err
	}
	steps := map[string]func(i int) error{
		"a call": func(int) error { return plainly(SinkNode+opEcho, object{}) },
		"list":   func(int) error { return plainly(listPath, discovery.Query{Only: []string{StockNode + "/*"}}) },
		"nodes":  func(int) error { return plainly(nodesPath, discovery.Query{Only: []string{StockNode[1:]}}) },
		"register": func(i int) error {
			return plainly(registerPath, object{"node": "polite", "operations": []string{fmt.Sprint("/a/b", i)}})
		},
		"an event": func(int) error {
			err := own.Emit(steady, "polite.note", "", nil)
			if err == nil {
				_, err, _ = nextEvent()
			}
			return err
		},
		"streamed input": func(int) error { return sendSome(steady, own) },
		"a login":        func(int) error { return logIn(steady, c.URL) },
		"an SSH command": func(int) error { return runOverSSH(overSSH) },
		"an HTTP call":   func(int) error { return c.exchange(steady, http.MethodPost, "/call"+SinkNode+opEcho, nil, readAll) },
		"OpenAPI": func(int) error {
			return c.exchange(steady, http.MethodGet, "/openapi.json?only="+SinkNode+"/*", nil, readAll)
		},
		"tools/list": func(i int) error {
			_, err := session.ask(steady, i+1, "tools/list", []byte("{}"))
			return err
		},
		"tools/call": func(i int) error {
			_, err := session.ask(steady, i+1, "tools/call", toolParams(SinkNode+opEcho, object{"input": 1}))
			return err
		},
	}
	names := slices.Sorted(maps.Keys(steps))
	for i := 0; ctx.Err() == nil || i < len(steps); i++ {
		name, start := names[i%len(names)], time.Now()
		c.count(steps[name](i))
		times = append(times, c.took(name, start))
		time.Sleep(pause)
	}
	return times
}

func sendSome(ctx context.Context, c *client.Client) error {
	stream, err := client.Open[[]byte, int](ctx, c, SinkNode+opDrain, object{})
	if err != nil {
		return err
	}
	defer stream.Close()
	if err := stream.Send(ctx, filled(32<<10)); err != nil {
		return err
	}
	_, err = stream.Finish(ctx)
	return err
}

func logIn(ctx context.Context, url string) error {
	c, err := client.Dial(ctx, client.Config{URL: url})
	if err != nil {
		return err
	}
	defer c.Close()
	_, err = c.WhoAmI(ctx)
	return err
}

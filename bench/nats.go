package main

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const natsPatience = 30 * time.Second

// natsSystem is core request/reply with default settings, but for the largest
// payload. It has no accounts and checks nothing.
type natsSystem struct{}

func (natsSystem) route(j job) error {
	address := netip.MustParseAddrPort(j.Address)
	host, port := address.Addr().String(), int(address.Port())
	options := &server.Options{Host: host, Port: port, MaxPayload: 8 << 20, NoLog: true, NoSigs: true, JetStream: j.Cluster, StoreDir: j.Dir}
	switch j.Transport {
	case "tls":
		var err error
		if options.TLSConfig, err = loadTLS(j.Dir); err != nil {
			return err
		}
	case "ws":
		options.Port, options.Websocket = server.RANDOM_PORT, server.WebsocketOpts{Host: host, Port: port, NoTLS: true}
	}
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	if s.Start(); !s.ReadyForConnections(natsPatience) {
		return errors.New("nats-server did not start")
	}
	return nil
}

func connectNATS(j job) (*nats.Conn, error) {
	url, options := "nats://"+j.Address, []nats.Option{nats.Timeout(natsPatience), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})}
	switch j.Transport {
	case "tls":
		config, err := loadTLS(j.Dir)
		if err != nil {
			return nil, err
		}
		options = append(options, nats.Secure(config))
	case "ws":
		url = "ws://" + j.Address
	}
	return nats.Connect(url, options...)
}

func (natsSystem) serve(j job, node string) error {
	conn, err := connectNATS(j)
	if err != nil {
		return err
	}
	respond := func(m *nats.Msg) { _ = m.Respond(m.Data) }
	handlers := map[string]nats.MsgHandler{"echo": respond, "items": func(m *nats.Msg) {
		produce("small", func(item []byte) bool { return conn.Publish(m.Reply, item) == nil })
	}}
	for i := len(handlers); i < fleetOperations; i++ {
		handlers[fmt.Sprint("op", i)] = respond
	}
	for name, handler := range handlers {
		if _, err := conn.Subscribe(node+".bench."+name, handler); err != nil {
			return err
		}
	}
	return conn.FlushTimeout(natsPatience)
}

type natsCaller struct {
	*nats.Conn
	subjects []string
}

func (natsSystem) dial(j job) (caller, error) {
	conn, err := connectNATS(j)
	c := natsCaller{Conn: conn}
	for _, node := range j.targets() {
		c.subjects = append(c.subjects, node+".bench.echo")
	}
	return c, err
}

func (c natsCaller) echo(worker int, payload []byte) ([]byte, error) {
	answer, err := c.Request(c.subjects[worker], payload, natsPatience)
	if err != nil {
		return nil, err
	}
	return answer.Data, nil
}

func (c natsCaller) stream(each func([]byte) bool) (unread, error) {
	rest := make(chan unread, 1)
	subscription, err := c.Subscribe(c.NewInbox(), func(m *nats.Msg) {
		if !each(m.Data) {
			dropped, _ := m.Sub.Dropped()
			pending, _, _ := m.Sub.Pending()
			_ = m.Sub.Unsubscribe()
			rest <- unread{dropped, pending}
		}
	})
	if err == nil {
		err = c.PublishRequest(mainNode+".bench.items", subscription.Subject, nil)
	}
	if err != nil {
		return unread{}, err
	}
	return <-rest, nil
}

package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

const natsPatience = 30 * time.Second

// natsSystem is core request/reply with default settings, but for the largest
// payload. It has no accounts and checks nothing.
type natsSystem struct{}

func (natsSystem) route(job) error { return errors.ErrUnsupported }

// startNATS runs the real nats-server, and returns its process's id once it is ready.
func (s *stage) startNATS(address string) (pid int) {
	settings := natsd.Settings{"listen": address, "max_payload": 8 << 20}
	switch {
	case s.Cluster: // the trial's transport is that of the heads
		settings["jetstream"] = natsd.Settings{"store_dir": s.dir}
	case s.Transport == "tls":
		file := filepath.Join(s.dir, "tls.pem")
		s.check(writePEM(s.dir, file))
		settings["tls"] = natsd.Settings{"cert_file": file, "key_file": file}
	case s.Transport == "ws":
		settings["listen"] = s.freeAddress()
		settings["websocket"] = natsd.Settings{"listen": address, "no_tls": true}
	}
	command, err := natsd.Command(filepath.Join(s.dir, "nats.conf"), settings)
	if !s.check(err) {
		return 0
	}
	return s.start("Server is ready", command.Path, command.Args[1:]...)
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

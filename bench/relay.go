package main

import (
	"bufio"
	"errors"
	"io"
	"net"
	"runtime"
	"sync"
)

// relaySystem is the limit: its router and its worker only copy bytes, and its
// caller matches answers to calls by their order.
type relaySystem struct{}

func copyBytes(to, from net.Conn) {
	_, _ = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 256<<10))
}

// route joins its first two connections.
func (relaySystem) route(j job) error {
	listener, err := net.Listen("tcp", j.Address)
	if err != nil {
		return err
	}
	go func() {
		worker, err := listener.Accept()
		if err != nil {
			return
		}
		if caller, err := listener.Accept(); err == nil {
			go copyBytes(worker, caller)
			copyBytes(caller, worker)
		}
	}()
	return nil
}

func (relaySystem) serve(j job, _ string) error {
	conn, err := net.Dial("tcp", j.Address)
	if err == nil {
		go copyBytes(conn, conn)
	}
	return err
}

type relayCaller struct {
	conn    net.Conn
	waiting chan relayCall
	wake    chan struct{}
	mu      sync.Mutex
	unsent  []byte
}

type relayCall struct {
	answer []byte
	done   chan error
}

func (relaySystem) dial(j job) (caller, error) {
	conn, err := net.Dial("tcp", j.Address)
	if err != nil {
		return nil, err
	}
	c := &relayCaller{conn: conn, waiting: make(chan relayCall, j.InFlight), wake: make(chan struct{}, 1)}
	go c.write()
	go func() {
		input := bufio.NewReaderSize(conn, 64<<10)
		for call := range c.waiting {
			_, err := io.ReadFull(input, call.answer)
			call.done <- err
		}
	}()
	return c, nil
}

func (c *relayCaller) write() {
	var taken []byte
	for range c.wake {
		runtime.Gosched() // lets other calls join this write
		c.mu.Lock()
		taken, c.unsent = c.unsent, taken[:0]
		c.mu.Unlock()
		if len(taken) > 0 {
			_, _ = c.conn.Write(taken) // the reader reports a broken connection
		}
	}
}

func (c *relayCaller) echo(_ int, payload []byte) ([]byte, error) {
	call := relayCall{make([]byte, len(payload)), make(chan error, 1)}
	c.mu.Lock()
	c.unsent = append(c.unsent, payload...)
	c.waiting <- call
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
	return call.answer, <-call.done
}

func (*relayCaller) stream(func([]byte) bool) (unread, error) { return unread{}, errors.ErrUnsupported }

package client

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/heads"
	"github.com/alknet-go/alknet/internal/wire/redial"
	"github.com/alknet-go/alknet/transport"
)

func newClient(config Config) (*Client, error) {
	config.Limits = config.Limits.WithDefaults()
	if config.Logger == nil {
		config.Logger = slog.Default()
	}
	c := &Client{connection: &connection{config: config}}
	if config.Stream == nil {
		var err error
		if c.heads, err = heads.Parse(config.URL, config.Signer != nil && config.Token == "", config.Logger); err != nil {
			return nil, err
		}
	}
	c.life, c.end = context.WithCancelCause(context.Background())
	return c, nil
}

// connect tries each URL once.
func (c *Client) connect(ctx context.Context) error {
	if c.config.Stream != nil {
		return c.adopt(ctx, c.config.Stream)
	}
	if err := c.heads.Connect(ctx, c.connectTo); err != nil {
		return err
	}
	c.heads.PassOver() // the next time is after this head has been lost
	return nil
}

func (c *Client) connectTo(ctx context.Context, url string) error {
	dialing := transport.DialConfig{Token: c.config.Token, Signer: c.config.Signer, RootCAs: c.config.RootCAs, Limits: c.config.Limits}
	if c.config.Dialer != nil {
		dialing.DialContext = c.config.Dialer.DialContext
	}
	conn, err := transport.Dial(ctx, url, dialing)
	if err != nil {
		return err
	}
	return c.adopt(ctx, conn)
}

// adopt makes stream the current connection, once the head has accepted it.
func (c *Client) adopt(ctx context.Context, stream io.ReadWriteCloser) error {
	peer := callproto.NewPeer(stream, callproto.PeerConfig{
		Handler: c.handle, Dialect: callproto.DialectAlknet, Limits: c.config.Limits, Logger: c.config.Logger,
	})
	c.changing.Lock()
	node := c.node
	var err error
	if node != nil {
		err = c.announce(ctx, peer, node)
	} else if c.config.Stream == nil {
		err = c.confirmLogin(ctx, peer)
	}
	if err != nil {
		c.changing.Unlock()
		if ended := peer.Err(); ended != nil {
			err = ended
		}
		_ = peer.Close()
		return err
	}
	if old := c.peer.Swap(peer); old != nil {
		c.retired = append(slices.DeleteFunc(c.retired, isQuiet), old)
	}
	c.changing.Unlock()

	if err := c.Err(); err != nil { // Close ran before this peer was stored, and so did not close it
		_ = peer.Close()
		return err
	}
	node.registered(c)
	return nil
}

// confirmLogin makes a call, since a head does not acknowledge a token.
func (c *Client) confirmLogin(ctx context.Context, peer *callproto.Peer) error {
	ctx, cancel := context.WithTimeout(ctx, c.config.Limits.HandshakeTimeout)
	defer cancel()
	_, err := peer.Call(ctx, whoAmIPath, nil)
	if callproto.CodeOf(err) == callproto.CodeOverloaded && peer.Err() == nil {
		return nil // only a head that has accepted the login holds a call to the identity's limits
	}
	return err
}

// isQuiet reports whether none of peer's handlers is running.
func isQuiet(peer *callproto.Peer) bool {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	return peer.Wait(now) == nil
}

// dismissed reports whether a head closed a connection for a reason that rules out reconnecting.
func dismissed(err error) bool {
	code := callproto.CodeOf(err)
	return code == callproto.CodeUnauthenticated || code == callproto.CodeForbidden || code == callproto.CodeReplaced
}

// stayConnected replaces each lost connection, until the client ends.
func (c *Client) stayConnected() {
	var pause redial.Backoff
	for {
		peer, since := c.peer.Load(), time.Now()
		<-peer.Done()
		if err := peer.Err(); c.life.Err() != nil || c.config.Stream != nil || c.stopping.Load() || dismissed(err) {
			c.end(err)
			return
		}
		c.config.Logger.Warn("lost the head; reconnecting", "cause", peer.Err())
		if time.Since(since) > redial.Stable {
			pause = redial.Backoff{} // only a connection that lasted resets the pause
		}
		pause.Wait(c.life)
		if err := pause.KeepTrying(c.life, c.config.Logger, c.connect); err != nil {
			c.end(err)
			return
		}
		c.config.Logger.Info("connected to the head again")
	}
}

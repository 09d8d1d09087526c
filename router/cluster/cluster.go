// Package cluster lets routers share their nodes and events through NATS. It is
// apart from package router so that a router on its own does not link NATS.
package cluster

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/router/internal/cluster"
	"github.com/alknet-go/alknet/router/internal/core"
)

// Config says how to reach NATS. Its fields are documented at head.ClusterConfig.
type Config struct {
	URL                       string
	Name                      string
	CredentialsFile           string
	CAFile, CertFile, KeyFile string
	Replicas                  int
}

// Member is one router's part in a cluster.
type Member struct {
	cluster *cluster.Cluster
	router  *router.Router
}

// Join adds r to a cluster, before any connection is attached to r. It returns
// once the other routers that can be reached have been heard. It fails for what
// waiting cannot mend, such as a refused credential, but not for a NATS server
// that is down. After a failure, r can only be closed.
func Join(r *router.Router, config Config, logger *slog.Logger) (*Member, error) {
	c, err := cluster.Connect(cluster.Config(config), cmp.Or(logger, slog.Default()))
	if err != nil {
		return nil, err
	}
	m := &Member{cluster: c, router: r}
	if err := c.Start((*core.Router)(r)); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// InTouch reports whether the member reaches NATS, and holds its lease in JetStream.
func (m *Member) InTouch() bool { return m.cluster.HoldsLease() }

// IdentitiesBucket finds or creates the key-value bucket in which heads share their
// identities. It returns its name, and the member's present connection.
func (m *Member) IdentitiesBucket(ctx context.Context) (js jetstream.JetStream, bucket string, err error) {
	return m.cluster.IdentitiesBucket(ctx)
}

// Leave tells the others to send no new calls. It comes before the router drains.
func (m *Member) Leave() { m.cluster.Leave() }

// Close closes the router, and then frees its nodes' names for the others at once.
func (m *Member) Close() {
	m.cluster.SayGoodbye()
	m.router.Close()
	m.cluster.Close()
}

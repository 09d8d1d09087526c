// Package cluster lets routers share their nodes and events through NATS. It is
// apart from package router so that a router on its own does not link NATS.
package cluster

import (
	"cmp"
	"log/slog"

	"github.com/alknet-go/alknet/internal/program/buckets"
	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/router/internal/cluster"
	"github.com/alknet-go/alknet/router/internal/core"
)

// Config says how to reach NATS, which needs JetStream. Whoever can publish on the
// cluster's subjects is as trusted as a router.
type Config struct {
	// URL is nats://HOST:PORT or tls://HOST:PORT, or several with commas between them.
	URL string
	// Name begins the cluster's subjects and buckets. Default "alknet".
	Name string
	// CredentialsFile is a .creds file, or a file with an NKey seed.
	CredentialsFile string
	// CAFile verifies NATS. CertFile and KeyFile are a client certificate. All are PEM.
	CAFile, CertFile, KeyFile string
	// Replicas is how many NATS servers hold a new bucket. Default 3 if NATS is clustered, or else 1.
	Replicas int
}

// Member is one router's part in a cluster.
type Member struct {
	cluster *cluster.Cluster
	router  *router.Router
}

func init() {
	buckets.Identities = func(member any) buckets.Finder { return member.(*Member).cluster.IdentitiesBucket }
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

// Leave tells the others to send no new calls. It comes before the router drains.
func (m *Member) Leave() { m.cluster.Leave() }

// Close closes the router, and then frees its nodes' names for the others at once.
func (m *Member) Close() {
	m.cluster.SayGoodbye()
	m.router.Close()
	m.cluster.Close()
}

package head

import (
	"errors"

	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/router/cluster"
)

// ClusterConfig joins a head to others through NATS, which needs JetStream. The
// zero value is a head on its own. Whoever can publish on the cluster's subjects
// is as trusted as a head.
type ClusterConfig struct {
	// URL is nats://HOST:PORT or tls://HOST:PORT, with USER:PASSWORD@ or TOKEN@ if
	// NATS wants them. Several have commas between them.
	URL string
	// Name begins the cluster's subjects and buckets. Default "alknet".
	Name string
	// CredentialsFile is a .creds file, or a file with an NKey seed.
	CredentialsFile string
	// CAFile verifies NATS, in place of the system's CAs. CertFile and KeyFile are
	// the head's client certificate. All are PEM, and any of them turns TLS on.
	CAFile, CertFile, KeyFile string
	// Replicas is how many NATS servers hold each bucket, if this head is the one to
	// create them. Default 3 where NATS is clustered, and otherwise 1.
	Replicas int
}

// startRouter creates the router, as part of a cluster if one is configured.
func (h *Head) startRouter(config router.Config) (err error) {
	given := h.config.Cluster
	h.router = router.New(config)
	if given == (ClusterConfig{}) {
		return nil
	}
	if given.URL == "" {
		return errors.New("the cluster has settings but no URL: give --cluster nats://HOST:PORT")
	}
	h.cluster, err = cluster.Join(h.router, cluster.Config(given), h.config.Logger)
	return err
}

// leaveCluster has the other heads send no new calls.
func (h *Head) leaveCluster() {
	if h.cluster != nil {
		h.cluster.Leave()
	}
}

// closeRouter ends every connection, and then frees the head's names.
func (h *Head) closeRouter() {
	if h.cluster != nil {
		h.cluster.Close()
	}
	h.router.Close()
}

package head

import (
	"errors"

	"github.com/alknet-go/alknet/head/internal/share"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/program/buckets"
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
	// ShareIdentities keeps the state folder's identities the same as those of the
	// other heads that set it. A head that is cut off goes by what it last knew.
	ShareIdentities bool
	// RequiredForReady makes /readyz fail while the head is cut off from JetStream.
	RequiredForReady bool
}

// startRouter creates the router, as part of a cluster if one is configured.
func (h *Head) startRouter(config router.Config) (err error) {
	given := h.config.Cluster
	h.router = router.New(config)
	h.recallAttendance()
	if given == (ClusterConfig{}) {
		return nil
	}
	if given.URL == "" {
		return errors.New("the cluster has settings but no URL: give --cluster nats://HOST:PORT")
	}
	if given.ShareIdentities && h.identities.store == nil {
		return errors.New("sharing identities needs them in a state folder: set State, and leave Identities out")
	}
	h.cluster, err = cluster.Join(h.router, cluster.Config{
		URL: given.URL, Name: given.Name, CredentialsFile: given.CredentialsFile,
		CAFile: given.CAFile, CertFile: given.CertFile, KeyFile: given.KeyFile, Replicas: given.Replicas,
	}, h.config.Logger)
	return err
}

// startSharing comes before the head listens, so that it admits nobody who was
// revoked while it was down.
func (h *Head) startSharing() (err error) {
	dir := state.Dir(h.config.State)
	switch {
	case h.config.Cluster.ShareIdentities:
		h.identities.sharing, err = share.Start(dir, h.identities.store, buckets.Identities(h.cluster), h.config.Logger)
	case h.identities.store != nil:
		dir.StopSharing()
	}
	return err
}

// lacksCluster reports whether the head is cut off, and was told that this makes it unready.
func (h *Head) lacksCluster() bool {
	if !h.config.Cluster.RequiredForReady {
		return false
	}
	return !h.cluster.InTouch() || h.identities.sharing != nil && !h.identities.sharing.InTouch()
}

// leaveCluster has the other heads send no new calls.
func (h *Head) leaveCluster() {
	if h.cluster != nil {
		h.cluster.Leave()
	}
}

// closeRouter ends every connection, and then frees the head's names.
func (h *Head) closeRouter() {
	if h.identities.sharing != nil {
		h.identities.sharing.Close()
	}
	if h.cluster != nil {
		h.cluster.Close()
	}
	h.router.Close()
}

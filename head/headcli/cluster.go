package headcli

import (
	"errors"
	"os"

	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/head"
)

// clusterFlags adds serve's flags for a cluster. The function that it returns
// reads them, once they are parsed.
func clusterFlags(flags *pflag.FlagSet) func() (head.ClusterConfig, error) {
	var config head.ClusterConfig
	flags.StringVar(&config.URL, "cluster", "", "share nodes with other heads through the NATS servers at `URL`,URL... (or $ALKNET_CLUSTER)")
	flags.StringVar(&config.Name, "cluster-name", "", "the `NAME` that begins the cluster's subjects and buckets (default alknet)")
	flags.StringVar(&config.CredentialsFile, "cluster-creds", "", "log in to NATS with a .creds or NKey seed `FILE`")
	flags.StringVar(&config.CAFile, "cluster-ca", "", "verify NATS with the CA in a PEM `FILE`")
	flags.StringVar(&config.CertFile, "cluster-cert", "", "show NATS the client certificate in a PEM `FILE`")
	flags.StringVar(&config.KeyFile, "cluster-key", "", "the `FILE` with that certificate's key")
	flags.IntVar(&config.Replicas, "cluster-replicas", 0, "keep new buckets on `N` NATS servers (default 3 if NATS is clustered, or else 1)")
	flags.BoolVar(&config.ShareIdentities, "cluster-identities", false, "share identities with the other heads that have this flag")
	flags.BoolVar(&config.RequiredForReady, "cluster-ready", false, "fail /readyz while the head is cut off from JetStream")
	return func() (head.ClusterConfig, error) {
		if !flags.Changed("cluster") {
			config.URL = os.Getenv("ALKNET_CLUSTER")
		}
		if config.URL == "" && config != (head.ClusterConfig{}) {
			return config, errors.New("the --cluster-* flags need --cluster nats://HOST:PORT")
		}
		return config, nil
	}
}

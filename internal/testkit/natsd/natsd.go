// Package natsd runs real NATS servers in this process, on loopback, for tests
// and demos. Nothing that is shipped may import it.
package natsd

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/alknet-go/alknet/internal/freeport"
)

const startTimeout = time.Minute

// Config configures a server.
type Config struct {
	// Dir is where JetStream keeps its files. Without it there is no JetStream.
	Dir string
	// Port is a free one when it is 0.
	Port int
	// Tune, if set, has the last word on the server's options.
	Tune func(*server.Options)
}

// Server is a server that can be stopped and started again at the same address.
type Server struct {
	*server.Server
	config Config
}

// Start returns once the server takes connections.
func Start(config Config) (*Server, error) {
	if config.Port == 0 {
		address, err := freeport.Reserve()
		if err != nil {
			return nil, err
		}
		config.Port = int(address.Port())
	}
	s := &Server{config: config}
	return s, s.Restart()
}

// Restart starts a server that is stopped.
func (s *Server) Restart() (err error) {
	options := &server.Options{
		Host: "127.0.0.1", Port: s.config.Port, JetStream: s.config.Dir != "", StoreDir: s.config.Dir, NoLog: true, NoSigs: true,
	}
	if s.config.Tune != nil {
		s.config.Tune(options)
	}
	if s.Server, err = server.NewServer(options); err != nil {
		return err
	}
	s.Start()
	if !s.ReadyForConnections(startTimeout) {
		s.Stop()
		return fmt.Errorf("nats-server did not start on port %d", s.config.Port)
	}
	return nil
}

// Stop returns when the server has gone. It may be called again.
func (s *Server) Stop() {
	s.Shutdown()
	s.WaitForShutdown()
}

// Address is HOST:PORT.
func (s *Server) Address() string { return fmt.Sprintf("127.0.0.1:%d", s.config.Port) }

// URL is for --cluster.
func (s *Server) URL() string { return "nats://" + s.Address() }

// StartCluster returns once n servers have formed a JetStream cluster under dir.
func StartCluster(dir string, n int) (servers []*Server, err error) {
	defer func() {
		if err != nil {
			for _, s := range servers {
				s.Stop()
			}
		}
	}()
	ports, routes := make([]int, n), make([]string, n)
	for i := range n {
		address, err := freeport.Reserve()
		if err != nil {
			return nil, err
		}
		ports[i], routes[i] = int(address.Port()), "nats://"+address.String()
	}
	for i := range n {
		name := fmt.Sprint("nats", i+1)
		s, err := Start(Config{Dir: filepath.Join(dir, name), Tune: func(o *server.Options) {
			o.ServerName, o.Routes = name, server.RoutesFromStr(strings.Join(routes, ","))
			o.Cluster = server.ClusterOpts{Name: "local", Host: "127.0.0.1", Port: ports[i]}
		}})
		if err != nil {
			return servers, err
		}
		servers = append(servers, s)
	}
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if slices.ContainsFunc(servers, func(s *Server) bool { return len(s.JetStreamClusterPeers()) == n }) {
			return servers, nil
		}
	}
	return servers, errors.New("the NATS servers did not form a cluster")
}

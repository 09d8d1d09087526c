package natsd

import (
	"fmt"
	"path/filepath"
	"slices"
)

// StartCluster returns once n servers have formed a JetStream cluster under dir.
func StartCluster(dir string, n int) (servers []*Server, err error) {
	defer func() {
		if err != nil {
			for _, s := range servers {
				s.Stop()
			}
		}
	}()
	addresses, routes := make([]string, n), make([]string, n)
	for i := range n {
		if addresses[i], err = freeAddress(); err != nil {
			return nil, err
		}
		routes[i] = "nats://" + addresses[i]
	}
	for i := range n {
		name := fmt.Sprint("nats", i+1)
		s, err := Start(Config{Dir: filepath.Join(dir, name), Monitor: true, Settings: Settings{
			"server_name": name,
			"cluster":     Settings{"name": "local", "listen": addresses[i], "routes": routes},
		}})
		if err != nil {
			return servers, err
		}
		servers = append(servers, s)
	}
	leadsAll := func(s *Server) bool { return s.followers() == n-1 }
	return servers, servers[0].await("form a cluster", func() bool { return slices.ContainsFunc(servers, leadsAll) })
}

// followers counts the servers that are up to date with s. Only a leader lists any.
func (s *Server) followers() (n int) {
	var jetStream struct {
		Cluster struct{ Replicas []struct{ Current bool } } `json:"meta_cluster"`
	}
	if s.ask("/jsz", &jetStream) != nil {
		return 0
	}
	for _, replica := range jetStream.Cluster.Replicas {
		if replica.Current {
			n++
		}
	}
	return n
}

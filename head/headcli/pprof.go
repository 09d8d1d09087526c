package headcli

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/alknet-go/alknet/head/internal/state"
)

// servePprof serves Go's profiles on a loopback address, to anyone on the machine.
func servePprof(address string, logger *slog.Logger) (io.Closer, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--pprof: %w: choose another port", err)
	}
	// The command line is left out, since it can hold a password for NATS.
	profiles := http.NewServeMux()
	profiles.HandleFunc("/debug/pprof/", pprof.Index)
	profiles.HandleFunc("/debug/pprof/profile", pprof.Profile)
	profiles.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	profiles.HandleFunc("/debug/pprof/trace", pprof.Trace)
	server := &http.Server{
		ReadHeaderTimeout: 10 * time.Second,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// A web page can reach loopback under a name of its own.
			if state.CheckLoopback(r.Host) != nil {
				http.Error(w, "use 127.0.0.1 or localhost", http.StatusForbidden)
				return
			}
			profiles.ServeHTTP(w, r)
		}),
	}
	go func() { _ = server.Serve(listener) }()
	logger.Info("serving profiles", "url", "http://"+listener.Addr().String()+"/debug/pprof/")
	return server, nil
}

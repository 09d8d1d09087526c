package core

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/alknet-go/alknet/internal/wire/errno"
)

// portAttempts bounds the search for a number that is free on both TCP and UDP.
const portAttempts = 20

func (s *Server) bind() error {
	if given := s.config.Listener; given != nil {
		s.addr = given.Addr().String()
		s.listeners = append(s.listeners, keepAliveListener{given, tcpKeepAlive(s.config.Limits)})
	}
	if s.config.UnixPath != "" {
		unix, err := bindUnix(s.config.UnixPath)
		if err != nil {
			return err
		}
		s.listeners = append(s.listeners, unix)
	}
	if s.config.Addr != "" {
		tcp, udp, err := s.bindPort()
		if err != nil {
			return err
		}
		s.addr, s.listeners = tcp.Addr().String(), append(s.listeners, tcp)
		if udp == nil {
			return nil
		}
		if s.quic, err = newQUICServer(s, udp); err != nil {
			_ = udp.Close()
			return err
		}
		s.goroutines.Go(s.quic.serve)
	}
	return nil
}

// keepAliveListener gives TCP connections the keepalive that bindPort's have.
type keepAliveListener struct {
	net.Listener
	keepAlive net.KeepAliveConfig
}

func (l keepAliveListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok && err == nil {
		_ = tcp.SetKeepAliveConfig(l.keepAlive)
	}
	return conn, err
}

// bindPort returns no UDP socket on a system that has none to give, such as Wine 8.
func (s *Server) bindPort() (net.Listener, *net.UDPConn, error) {
	config := net.ListenConfig{KeepAliveConfig: tcpKeepAlive(s.config.Limits)}
	config.SetMultipathTCP(false) // it hides the counters that watchTCP reads
	for attempt := 1; ; attempt++ {
		tcp, err := config.Listen(s.closed, "tcp", s.config.Addr)
		if err != nil {
			return nil, nil, bindError("TCP", s.config.Addr, err)
		}
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addrPortOf(tcp.Addr())))
		if err == nil {
			return tcp, udp, nil
		}
		if errno.Is(err, syscall.EOPNOTSUPP) {
			s.config.Logger.Warn("this system does not support UDP, so quic and wt are not served", "cause", err)
			return tcp, nil, nil
		}
		_ = tcp.Close()
		if !strings.HasSuffix(s.config.Addr, ":0") || attempt == portAttempts {
			return nil, nil, bindError("UDP", s.config.Addr, err)
		}
	}
}

func bindError(protocol, addr string, err error) error {
	if errno.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s port %s is busy: stop the program that holds it, or choose another port with --listen (%w)",
			protocol, addr, syscall.EADDRINUSE)
	}
	return fmt.Errorf("cannot listen on %s: give --listen a HOST:PORT of this machine that you may bind (%w)", addr, err)
}

// bindUnix replaces a socket that a dead head left behind, and nothing else.
func bindUnix(path string) (net.Listener, error) {
	addr := &net.UnixAddr{Net: "unix", Name: path}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket: choose another path", path)
		}
		conn, err := net.DialUnix("unix", nil, addr)
		if err == nil {
			_ = conn.Close()
			return nil, fmt.Errorf("the socket %s is busy: stop the program that holds it, or choose another path", path)
		}
		if errno.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path)
		}
	}
	listener, err := net.ListenUnix("unix", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket: its folder must exist and its path be under 104 bytes (%w)", err)
	}
	if err := os.Chmod(path, 0o600); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return listener, nil
}

//go:build unix

package cli_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

// serveTCP returns the port of a server that gives each connection to handle, and then closes it.
func serveTCP(t *testing.T, host string, handle func(*net.TCPConn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil && host == "::1" {
		t.Skip("skipped: this machine has no IPv6 loopback")
	}
	testkit.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				handle(conn.(*net.TCPConn))
			}()
		}
	}()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

func echoTCP(conn *net.TCPConn) { _, _ = io.Copy(conn, conn) }

// forward starts the command, and returns the local address of each route.
func (n *network) forward(node string, routes ...string) (*running, []string) {
	n.t.Helper()
	forwarding := n.start(append([]string{"forward", node}, routes...)...)
	var addresses []string
	testkit.Eventually(n.t, "the addresses", func() bool {
		addresses = regexp.MustCompile(`(?m)^localhost:\d+`).FindAllString(forwarding.stdout.String(), -1)
		return len(addresses) == len(routes)
	})
	return forwarding, addresses
}

func dialTCP(t testing.TB, address string) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn.(*net.TCPConn)
}

// exchange sends text, ends its direction, and returns all that comes back.
func exchange(conn *net.TCPConn, text string) (string, error) {
	go func() {
		_, _ = io.WriteString(conn, text)
		_ = conn.CloseWrite()
	}()
	reply, err := io.ReadAll(conn)
	return string(reply), err
}

func wantEcho(t testing.TB, conn *net.TCPConn, text string) {
	t.Helper()
	reply, err := exchange(conn, text)
	if err != nil {
		t.Error(err)
	}
	equal(t, reply, text)
}

// wantReset reads without writing, since a reset is reported only once.
func wantReset(t testing.TB, conn *net.TCPConn) {
	t.Helper()
	if _, err := io.ReadAll(conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("got %v, want a reset", err)
	}
}

// dialAndWantReset allows for the reset to come before the dial has returned.
func dialAndWantReset(t testing.TB, address string) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if !errors.Is(err, syscall.ECONNRESET) {
		testkit.Must(t, err)
		defer conn.Close()
		wantReset(t, conn.(*net.TCPConn))
	}
}

func roundTrip(t testing.TB, conn *net.TCPConn) *net.TCPConn {
	t.Helper()
	_, _ = io.WriteString(conn, "?")
	_, err := io.ReadFull(conn, make([]byte, 1))
	testkit.Must(t, err)
	return conn
}

func TestForward(t *testing.T) {
	t.Parallel()
	shared := startNetwork(t)
	echo := serveTCP(t, "127.0.0.1", echoTCP)
	run := func(name string, test func(*testing.T, *network)) {
		t.Run(name, func(t *testing.T) {
			n := *shared
			n.t = t
			test(t, &n)
		})
	}

	run("many connections carry bytes both ways beside one that is never read", func(t *testing.T, n *network) {
		endless := serveTCP(t, "127.0.0.1", func(conn *net.TCPConn) { _, _ = io.Copy(conn, noise(1<<40)) })
		_, local := n.forward("dev1", "0:"+echo, "0:127.0.0.1:"+endless)
		dialTCP(t, local[1])
		var all sync.WaitGroup
		for i := range 100 {
			conn := dialTCP(t, local[0])
			all.Go(func() { wantEcho(t, conn, fmt.Sprint(i)) })
		}
		wantEcho(t, dialTCP(t, local[0]), noiseText(16<<20))
		all.Wait()
	})

	run("a server on IPv6 alone is found", func(t *testing.T, n *network) {
		_, local := n.over("quic").forward("dev1", "0:"+serveTCP(t, "::1", echoTCP))
		_, port, _ := net.SplitHostPort(local[0])
		wantEcho(t, dialTCP(t, "127.0.0.1:"+port), "by IPv4")
		wantEcho(t, dialTCP(t, "[::1]:"+port), "by IPv6")
	})

	run("each direction ends by itself, and a break is a reset", func(t *testing.T, n *network) {
		heard := make(chan string, 1)
		speaksFirst := serveTCP(t, "127.0.0.1", func(conn *net.TCPConn) {
			_, _ = io.WriteString(conn, "all I have")
			_ = conn.CloseWrite()
			text, err := io.ReadAll(conn)
			heard <- fmt.Sprintf("%s, reset: %t", text, errors.Is(err, syscall.ECONNRESET))
		})
		breaks := serveTCP(t, "127.0.0.1", func(conn *net.TCPConn) {
			_, _ = conn.Read(make([]byte, 1))
			_ = conn.SetLinger(0)
		})
		_, local := n.forward("dev1", "0:"+speaksFirst, "0:"+breaks)
		for reset, want := range map[bool]string{false: "late, reset: false", true: ", reset: true"} {
			conn := dialTCP(t, local[0])
			text, err := io.ReadAll(conn)
			testkit.Must(t, err)
			equal(t, string(text), "all I have")
			if reset {
				_ = conn.SetLinger(0)
			} else {
				_, _ = io.WriteString(conn, "late")
			}
			_ = conn.Close()
			equal(t, <-heard, want)
		}
		conn := dialTCP(t, local[1])
		_, _ = io.WriteString(conn, "?")
		wantReset(t, conn)
	})

	run("being killed is a reset at both ends", func(t *testing.T, n *network) {
		ended := make(chan error, 1)
		port := serveTCP(t, "127.0.0.1", func(conn *net.TCPConn) {
			_, err := io.Copy(conn, struct{ io.Reader }{conn})
			ended <- err
		})
		worker := n.startWorker("doomed", n.root)
		forwarding, local := n.forward("doomed", "0:"+echo)
		open := roundTrip(t, dialTCP(t, local[0]))
		forwarding.signal(syscall.SIGKILL).wait()
		wantReset(t, open)

		_, local = n.forward("doomed", "0:"+port)
		roundTrip(t, dialTCP(t, local[0]))
		worker.signal(syscall.SIGKILL).wait()
		if err := <-ended; !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("the server got %v, want a reset", err)
		}
	})

	run("it says that nothing listens", func(t *testing.T, n *network) {
		unused, err := freeport.Reserve()
		testkit.Must(t, err)
		forwarding, local := n.forward("dev1", fmt.Sprint("0:", unused.Port()))
		forwarding.await(fmt.Sprintf("listens on port %d of dev1 yet", unused.Port()))
		dialAndWantReset(t, local[0])
		forwarding.await(fmt.Sprintf("CONNECTION_REFUSED: %s: nothing listens on localhost:%d", local[0], unused.Port()))
	})

	run("ports lists what listens", func(t *testing.T, n *network) {
		process := "-"
		if runtime.GOOS == "linux" {
			process = "cli.test"
		}
		contains(t, n.ok("ports", "dev1"), echo+"\t127.0.0.1\t"+process+"\n")
	})

	run("mistakes are explained", func(t *testing.T, n *network) {
		n.run("forward", "dev1", echo).expect(1, "is in use on this machine", "LOCAL:"+echo)
		n.run("forward", "dev1", "http").expect(2, "8080:3000")
		n.run("forward", "dev1", "70000:80").expect(2, "1 to 65535")
		n.run("forward", "dev1", "1:2:3").expect(2, "5432:db:5432")
		n.run("call", "/dev1/net/connect", "port="+echo).expect(1, "takes streamed input", "alknet forward")
		n.run("forward", "dev2", "0:"+echo).expect(1, "UNAVAILABLE", "alknet nodes")
	})

	run("it takes its own scope", func(t *testing.T, n *network) {
		earlier := n.as(n.invite("earlier", "--allow", "/*", "--scope", "fs:read", "--scope", "fs:write", "--scope", "bash:exec"))
		earlier.run("forward", "dev1", "0:"+echo).expect(1, "FORBIDDEN", "net:connect")
		earlier.run("ports", "dev1").expect(1, "FORBIDDEN", "net:connect")
		_, local := n.as(n.invite("viewer", "--allow", "/dev1/net/*", "--scope", "net:connect")).forward("dev1", "0:"+echo)
		wantEcho(t, dialTCP(t, local[0]), "allowed")
	})

	run("a worker with no shell offers only what it names", func(t *testing.T, n *network) {
		other := serveTCP(t, "127.0.0.1", echoTCP)
		n.startWorker("closed", n.root, "--no-shell")
		n.run("forward", "closed", "0:"+echo).expect(1, "offers no ports", "--allow-connect")
		n.startWorker("narrow", n.root, "--read-only", "--allow-connect", "localhost:"+echo)
		forwarding, local := n.forward("narrow", "0:"+echo, "0:"+other)
		wantEcho(t, dialTCP(t, local[0]), "named")
		dialAndWantReset(t, local[1])
		forwarding.await("--allow-connect localhost:" + other)
		equal(t, regexp.MustCompile(`\t.*`).ReplaceAllString(n.ok("ports", "narrow"), ""), echo+"\n")
	})
}

func TestForwardOutlivesItsHeadAndWorkerButNotItsLogin(t *testing.T) {
	t.Parallel()
	address, err := freeport.Reserve()
	testkit.Must(t, err)
	n := startHead(t, "--listen", address.String())
	worker := n.startWorker("dev1", t.TempDir(), "--grace", "10m")
	forwarding, local := n.forward("dev1", "0:"+serveTCP(t, "127.0.0.1", echoTCP))

	open := roundTrip(t, dialTCP(t, local[0]))
	n.head.signal(syscall.SIGKILL).wait()
	wantReset(t, open)
	meanwhile := dialTCP(t, local[0])
	forwarding.await("waiting up to")
	start(t, n.program("alknet-head", "serve", "--state", n.state, "--listen", n.address))
	wantEcho(t, meanwhile, "it waited")

	idle := roundTrip(t, dialTCP(t, local[0]))
	worker.signal(syscall.SIGTERM).wait().expect(0)
	wantReset(t, idle)
	forwarding.await("the worker is stopping")

	start(t, n.program("alknet-head", "revoke", "admin", "--state", n.state)).wait().expect(0)
	forwarding.wait().expect(1, "UNAUTHENTICATED")
}

package thespian

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/thespian/fake"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

const operations = `
operations = [
  {path = "/echo/say"},
  {path = "/echo/log", one_way = true},
  {path = "/echo/logged"},
  {path = "/renamed/op", actor = "echo", tag = "two words", scopes = ["secret"]},
  {path = "/echo/typed", input_schema = '{"type": "integer"}'},
  {path = "/jobs/start", with_sender = true},
  {path = "/jobs/ignore"},
  {path = "/nobody/say", timeout = "50ms"},
  {path = "/nobody/log", one_way = true},
]`

// TestMain lets the test binary be the child process.
func TestMain(m *testing.M) {
	if os.Args[len(os.Args)-1] == "child" {
		fmt.Fprintf(os.Stderr, "pid %d.\n", os.Getpid())
		_ = new(fake.Endpoint).Serve(os.Stdin, os.Stdout)
		os.Exit(3)
	}
	os.Exit(m.Run())
}

func startOn(t *testing.T, server *bridgetest.Server) *bridgetest.Bridge {
	return bridgetest.Start(t, New, fmt.Sprintf(`address = "tcp://%s"`, server.Addr())+operations)
}

// startFake returns the endpoint of the first connection.
func startFake(t *testing.T) (*bridgetest.Bridge, *bridgetest.Server, *fake.Endpoint) {
	endpoints := make(chan *fake.Endpoint, 100)
	server := bridgetest.Serve(t, func(conn net.Conn) {
		endpoint := new(fake.Endpoint)
		endpoints <- endpoint
		if err := endpoint.Serve(conn, conn); err != nil {
			t.Errorf("the bridge would have stopped a real endpoint: %v", err)
		}
	})
	return startOn(t, server), server, bridgetest.Receive(t, endpoints)
}

func awaitProxies(t *testing.T, endpoint *fake.Endpoint, count int64) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(count, " proxies at the peer"), func() bool { return endpoint.Proxies.Load() == count })
}

func startJob(b *bridgetest.Bridge) string {
	return b.Call("/jobs/start", `{}`).Like(`{"from":"*","message":"ready"}`)[0]
}

func to(actor, message string) string {
	return fmt.Sprintf(`{"actor":%q,"message":%s}`, actor, message)
}

func TestNamedSends(t *testing.T) {
	t.Parallel()
	b, _, endpoint := startFake(t)
	const exact = `18446744073709551615,-9223372036854775808,1.0,{"$bytes":"AP8="},{"b":1,"a":null}`
	b.Call("/echo/say", `[`+exact+`]`).Is(`["say",` + exact + `]`)
	b.Call("/renamed/op", `"one"`).Is(`["two words","one"]`)
	b.Call("/echo/log", `"kept"`).Is(`null`)
	b.Call("/echo/logged", `{}`).Is(`["kept"]`)

	b.Call("/echo/say", `"`+strings.Repeat("x", maxSent)+`"`).Fails(callproto.CodeTooLarge, "Thespian allows 16384")
	b.Call("/echo/say", `18446744073709551616`).Fails(callproto.CodeInvalidInput, "64 bits")
	b.Call("/echo/typed", `"text"`).Fails(callproto.CodeInvalidInput, "integer")
	b.Call("/nobody/say", `{}`).Fails(callproto.CodeTimeout, "")
	b.Call("/nobody/log", `{}`).Is(`null`)

	var calls []func() bridgetest.Outcome
	for i := range 100 {
		calls = append(calls, b.Begin("/echo/say", fmt.Sprint(i)))
	}
	for i, wait := range calls {
		wait().Is(fmt.Sprintf(`["say",%d]`, i))
	}
	awaitProxies(t, endpoint, 0)

	bob := b.Head.Dial("bob", "--allow", "/far/*")
	bob.Call("/echo/say", `1`).Is(`["say",1]`)
	bob.Call("/renamed/op", `1`).Fails(callproto.CodeForbidden, "secret")
}

func TestDirectSendsAndLinks(t *testing.T) {
	t.Parallel()
	b, _, endpoint := startFake(t)
	job, other := startJob(b), startJob(b)
	b.Call("/actor/send", to(job, `["count",1]`)).Is(`{"from":"` + job + `","message":1}`)

	next, _ := b.Follow("/actor/link", to(job, `["count",2]`))
	next().Is(`{"type":"linked"}`)
	next().Is(`{"type":"message","from":"` + job + `","message":1}`)
	next().Is(`{"type":"message","from":"` + job + `","message":2}`)
	bystander, leave := b.Follow("/actor/link", `{"actor":"`+other+`"}`)
	bystander().Is(`{"type":"linked"}`)

	b.Call("/actor/send", to(job, `["finish","disk full"]`)).Fails(codeActorExited, "disk full").Details(`"disk full"`)
	next().Is(`{"type":"exit","reason":"disk full"}`)
	next().Is(bridgetest.End)
	awaitProxies(t, endpoint, 1)
	leave()
	awaitProxies(t, endpoint, 0)

	b.Call("/actor/send", to(other, `["exit","kill"]`)).Fails(callproto.CodeInvalidInput, "would stop the actor")
	b.Call("/actor/send", to(other, `[{"$bytes":"ZXhpdA=="},"kill"]`)).Fails(callproto.CodeInvalidInput, "would stop the actor")
	b.Call("/actor/send", to(strings.Replace(other, "actor-9", "actor-7", 1), `1`)).Fails(codeUnknownActor, "")
	b.Head.Dial("bob", "--role", "admin").Call("/actor/send", to(other, `["count",1]`)).Fails(codeUnknownActor, "another identity's")
}

func TestUnreadableReplyCostsOneCall(t *testing.T) {
	t.Parallel()
	b, _, _ := startFake(t)
	job := startJob(b)
	deepest := strings.Repeat("[", value.MaxDepth-1) + strings.Repeat("]", value.MaxDepth-1)
	b.Call("/echo/say", `[`+deepest+`,null]`).Is(`["say",` + deepest + `,null]`)
	b.Call("/echo/say", `{"a":`+deepest+`}`).Fails(fault.CodeBadReply, "nests more than 64")
	b.Call("/actor/send", to(job, `["count",1]`)).Is(`{"from":"` + job + `","message":1}`)
}

func TestCollapseFailsEveryCallAndTakesTheNodeOffline(t *testing.T) {
	t.Parallel()
	b, server, endpoint := startFake(t)
	job := startJob(b)
	next, _ := b.Follow("/actor/link", `{"actor":"`+job+`"}`)
	next().Is(`{"type":"linked"}`)
	first, second := b.Begin("/jobs/ignore", `{}`), b.Begin("/jobs/ignore", `{}`)
	awaitProxies(t, endpoint, 3)

	server.Crash()
	first().Fails(callproto.CodeUnavailable, "lost the peer").Retryable(false)
	second().Fails(callproto.CodeUnavailable, "lost the peer")
	next().Fails(callproto.CodeUnavailable, "")
	b.AwaitOffline()

	server.Recover()
	testkit.Eventually(t, "the node to return", func() bool { return b.Call("/echo/say", `1`).Err == nil })
	b.Call("/actor/send", to(job, `["count",1]`)).Fails(codeUnknownActor, "earlier connection")
}

func TestRubbishEndsTheConnectionAndTheBridgeReturns(t *testing.T) {
	t.Parallel()
	answers := make(chan string, 1)
	b := startOn(t, bridgetest.Serve(t, func(conn net.Conn) {
		if _, err := readFrame(bufio.NewReader(conn)); err == nil {
			_, _ = conn.Write([]byte(<-answers))
		}
	}))
	for i, bad := range []struct{ answer, words string }{
		{"\x5a\xff\xff\xff\xff", "over the limit"},
		{"\x41\x01", "broke Thespian's protocol"},
		{"\x56\x82\x6ftransport_error\x64oops", `stopped with "oops"`},
	} {
		answers <- bad.answer
		b.Call("/echo/say", `1`).Fails(callproto.CodeUnavailable, bad.words)
		b.AwaitSession(i + 2)
	}
}

func TestChildProcessIsRestarted(t *testing.T) {
	t.Parallel()
	b := bridgetest.Start(t, New, fmt.Sprintf(`command = [%q, "child"]`, bridgetest.Must(os.Executable()))+operations)
	next, _ := b.Follow("/actor/link", `{"actor":"`+startJob(b)+`"}`)
	next().Is(`{"type":"linked"}`)

	var pid int
	_, _ = fmt.Sscan(b.Log.Await(`pid (\d+)\.`), &pid)
	if err := bridgetest.Must(os.FindProcess(pid)).Kill(); err != nil {
		t.Fatal(err)
	}
	next().Fails(callproto.CodeUnavailable, "killed")
	b.AwaitSession(2)
	b.Call("/echo/say", `1`).Is(`["say",1]`)
}

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	listener := bridgetest.Must(net.Listen("unix", filepath.Join(t.TempDir(), "s")))
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_ = new(fake.Endpoint).Serve(conn, conn)
		}
	}()
	bridgetest.Start(t, New, fmt.Sprintf(`address = "unix://%s"`, listener.Addr())+operations).Call("/echo/say", `1`).Is(`["say",1]`)
}

func TestBadConfigs(t *testing.T) {
	const address = "address = 'tcp://127.0.0.1:1'\n"
	bridgetest.RefusesConfigs(t, New, map[string]string{
		operations:                                                                     "set either address",
		address + `command = ["x"]` + operations:                                       "set either address",
		`address = "127.0.0.1:1"` + operations:                                         "write tcp://HOST:PORT",
		address:                                                                        "no [[operations]]",
		address + `operations = [{path = "/a/exit"}]`:                                  "would stop the actor",
		address + `operations = [{path = "/actor/b"}]`:                                 "the bridge's own",
		address + `operations = [{path = "/n/a/b"}]`:                                   `write path = "/service/op"`,
		address + `operations = [{path = "/a/b"}, {path = "/a/b"}]`:                    "listed twice",
		address + `operations = [{path = "/a/b", input_schema = "{"}]`:                 "/a/b",
		address + `operations = [{path = "/a/b", one_way = true, with_sender = true}]`: "needs a reply",
	})
}

package head_test

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"net"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// machine returns the operations of the node box1, which the SSH gateway calls. Each
// notes its command, path or host as a mark.
func (s *site) machine() *registry.Registry {
	operations := registry.New()
	spec := func(name string) registry.OperationSpec {
		return registry.OperationSpec{Name: name, AccessControl: acl.AccessControl{RequiredScopes: []string{doorScope}}}
	}
	check(registry.RegisterStream(operations, spec(api.OpSpawn), func(_ context.Context, in map[string]any) iter.Seq2[api.SpawnItem, error] {
		s.note("box1", in["command"].(string))
		return func(yield func(api.SpawnItem, error) bool) {
			yield(api.SpawnItem{Type: api.SpawnExit, ExitCode: new(0)}, nil)
		}
	}))
	check(registry.Register(operations, registry.OperationSpec{Name: api.OpVolume}, func(context.Context, api.VolumeInput) (api.Volume, error) {
		return api.Volume{Root: "/"}, nil
	}))
	check(registry.Register(operations, spec(api.OpStat), func(_ context.Context, in api.StatInput) (api.Entry, error) {
		s.note("box1", strings.TrimPrefix(in.Path, "./"))
		return api.Entry{}, nil
	}))
	check(registry.RegisterDuplex(operations, spec(api.OpConnect), func(ctx context.Context, in api.ConnectInput, call *registry.Stream[[]byte, any]) error {
		s.note("box1", in.Host)
		return call.Send(ctx, api.Connected{})
	}))
	return operations
}

func onMachine(op string) effect {
	return effect{
		path: "/box1" + op, input: "MARK", rules: scoped("/box1"+op, "FORBIDDEN"), endless: true,
		happened: func(_ *testing.T, a attempt) bool { return a.site.saw("box1", a.mark) },
	}
}

// sshGateway logs in once, with a key, so later channels rest on an old login.
func sshGateway(knock func(c *ssh.Client, mark string) (complaint string)) way {
	return way{invite: inviteByKey, open: func(ctx context.Context, s *site, g *guest) (door, error) {
		c, err := ssh.Dial("tcp", s.near.Addr(), &ssh.ClientConfig{
			User: "box1", Auth: []ssh.AuthMethod{ssh.PublicKeys(g.key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
		})
		if err != nil {
			return nil, err
		}
		closeWith(ctx, c)
		return func(_, mark string) (string, error) { return "", refusalOnStderr(knock(c, mark)) }, nil
	}}
}

// inviteByKey gives the guest a key, and no join URL.
func inviteByKey(s *site, g *guest) string {
	_, key, err := ed25519.GenerateKey(nil)
	check(err)
	g.key = must(ssh.NewSignerFromKey(key))
	s.near.InviteKey(g.identity, strings.TrimSpace(string(ssh.MarshalAuthorizedKey(g.key.PublicKey()))))
	return ""
}

func refusalOnStderr(text string) error {
	if found := regexp.MustCompile(`alknet: ([A-Z_]+): (.*)`).FindStringSubmatch(text); found != nil {
		return callproto.Errorf(callproto.Code(found[1]), "%s", found[2])
	}
	if text != "" {
		return errors.New(text)
	}
	return nil
}

func sshCommand(c *ssh.Client, mark string) string {
	session, err := c.NewSession()
	if err != nil {
		return err.Error()
	}
	defer session.Close()
	output, err := session.CombinedOutput(mark)
	if err != nil {
		return string(output) + err.Error()
	}
	return ""
}

func sshForward(c *ssh.Client, mark string) string {
	conn, err := c.Dial("tcp", net.JoinHostPort(mark, "1"))
	if err != nil {
		return err.Error()
	}
	_ = conn.Close()
	return ""
}

// sftpStat greets the server, asks about one file, and leaves.
func sftpStat(c *ssh.Client, mark string) string {
	const typeStat, typeAttrs = 17, 105
	channel, requests, err := c.OpenChannel("session", nil)
	if err != nil {
		return err.Error()
	}
	defer channel.Close()
	go ssh.DiscardRequests(requests)
	_, _ = channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"sftp"}))
	packets := prefixed(channel)
	_ = packets.send("\x01\x00\x00\x00\x03")
	_ = packets.send(string(binary.BigEndian.AppendUint64([]byte{typeStat}, uint64(len(mark)))) + mark)
	_ = channel.CloseWrite()
	_, _ = packets.receive()
	if answer, _ := packets.receive(); len(answer) > 0 && answer[0] == typeAttrs {
		return ""
	}
	complaint, _ := io.ReadAll(channel.Stderr())
	return string(complaint) + "no attributes came"
}

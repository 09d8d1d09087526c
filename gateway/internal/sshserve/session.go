package sshserve

import (
	"context"
	"errors"
	"io"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/gateway/internal/sftpserve"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// exitRefused is what ssh itself exits with when it cannot run the command.
	exitRefused = 255

	maxVariables, maxVariable = 32, 1024
)

// A session is a channel that runs one shell, command or subsystem (RFC 4254, section 6).
type session struct {
	*connection
	channel ssh.Channel
	// The reader of requests fills these in until the session starts.
	spawn   api.SpawnInput
	refused map[string]bool // messages about what was asked for in vain

	controls controls
}

func (c *connection) serveSession(ctx context.Context, request ssh.NewChannel) {
	channel, requests, err := request.Accept()
	if err != nil {
		return
	}
	s := &session{connection: c, channel: channel, refused: map[string]bool{}, controls: newControls()}
	s.spawn.Env = map[string]string{}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	run := s.prepare(requests)
	if run == nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		defer cancel()
		for request := range requests {
			_ = request.Reply(s.controls.take(request), nil)
		}
	}()
	exit, err := s.start(ctx, run)
	s.server.ending.Add(1)
	defer s.server.ending.Add(-1)
	s.end(exit, err)
	<-closed
}

type runner func(context.Context) (api.Exit, error)

// prepare takes requests up to the one that says what to run. That one is always
// granted, since a refusal can only be explained on the session's stderr.
func (s *session) prepare(requests <-chan *ssh.Request) runner {
	for request := range requests {
		var run runner
		var text struct{ Text string }
		granted := false
		switch request.Type {
		case "shell":
			run = s.runCommand
		case "exec":
			if ssh.Unmarshal(request.Payload, &text) == nil {
				s.spawn.Command.Command, run = text.Text, s.runCommand
			}
		case "subsystem":
			if ssh.Unmarshal(request.Payload, &text) == nil {
				run = func(ctx context.Context) (api.Exit, error) { return api.Exit{}, s.runSubsystem(ctx, text.Text) }
			}
		case "pty-req":
			granted = s.takeTerminal(request.Payload)
		case "env":
			granted = s.takeVariable(request.Payload)
		case "auth-agent-req@openssh.com", "agent-req":
			s.refused["agent forwarding is not supported, so the command runs without it"] = true
		case "x11-req":
			s.refused["X11 forwarding is not supported, so the command runs without it"] = true
		default:
			granted = s.controls.take(request)
		}
		_ = request.Reply(granted || run != nil, nil)
		if run != nil {
			return run
		}
	}
	return nil
}

// takeVariable takes what sshd takes on most systems.
func (s *session) takeVariable(payload []byte) bool {
	var variable struct{ Name, Value string }
	if ssh.Unmarshal(payload, &variable) != nil || len(payload) > maxVariable || len(s.spawn.Env) >= maxVariables {
		return false
	}
	if variable.Name != "LANG" && !strings.HasPrefix(variable.Name, "LC_") {
		return false
	}
	s.spawn.Env[variable.Name] = variable.Value
	return true
}

func (s *session) start(ctx context.Context, run runner) (api.Exit, error) {
	if s.refusal != nil {
		return api.Exit{}, s.refusal
	}
	if s.askedToListen.Swap(false) {
		s.refused["remote forwarding (-R) is not supported: only -L, -D and -W are"] = true
	}
	for message := range s.refused {
		s.warn(errors.New(message))
	}
	return run(ctx)
}

func (s *session) runSubsystem(ctx context.Context, name string) error {
	if name != "sftp" {
		return callproto.Errorf(callproto.CodeNotFound, "there is no subsystem %.40q: the only one is sftp", name)
	}
	return sftpserve.Serve(ctx, s.client, s.Node, s.channel, s.warn)
}

// warn writes a line on the client's stderr.
func (s *session) warn(err error) {
	line := s.explain(err) + "\n"
	if s.spawn.Terminal != nil { // the client's terminal is raw
		line = "\r\n" + s.explain(err) + "\r\n"
	}
	_, _ = io.WriteString(s.channel.Stderr(), line)
}

// end tells the client how the session has ended. If that fails, the client has gone.
func (s *session) end(exit api.Exit, err error) {
	if err != nil {
		s.warn(err)
	}
	if err != nil || exit.ExitCode < 0 || exit.ExitCode > exitRefused { // 256 would read as success
		exit = api.Exit{ExitCode: exitRefused}
	}
	kind, payload := "exit-status", ssh.Marshal(struct{ Status uint32 }{uint32(exit.ExitCode)})
	if exit.Signal != "" {
		kind, payload = "exit-signal", ssh.Marshal(struct {
			Signal            string
			CoreDumped        bool
			Message, Language string
		}{Signal: strings.TrimPrefix(exit.Signal, "SIG")})
	}
	_, _ = s.channel.SendRequest(kind, false, payload)
	_ = s.channel.CloseWrite()
	_ = s.channel.Close()
}

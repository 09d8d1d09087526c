package sandbox

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/gob"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// An exchange is one request to the keeper. Its asker owns the connection and the files.
type exchange struct {
	conn  *net.UnixConn
	reply reply
	files []*os.File
}

// begin sends a request, and returns the reply with so many files.
func (s *Sandbox) begin(ctx context.Context, asked request, wantedFiles int, streams ...*os.File) (e exchange, err error) {
	i, err := s.sound()
	if err != nil {
		return e, err
	}
	conn, keepersEnd, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		return e, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(patience))
	err = sendFiles(i.control, append([]*os.File{keepersEnd}, streams...)...)
	_ = keepersEnd.Close()
	if err == nil {
		err = gob.NewEncoder(conn).Encode(asked)
	}
	if err == nil {
		e.reply, e.files, err = receiveReply(conn, wantedFiles)
	}
	switch {
	case err != nil:
		err = cmp.Or(ctx.Err(), unavailable("the worker's sandbox did not answer", err))
	case e.reply.Errno != 0:
		err = e.reply.Errno
	default:
		e.conn = conn
		return e, nil
	}
	closeAll(e.files)
	_ = conn.Close()
	return exchange{}, err
}

// ask is begin for a request that ends with its reply.
func (s *Sandbox) ask(ctx context.Context, asked request, wantedFiles int) (reply, []*os.File, error) {
	e, err := s.begin(ctx, asked, wantedFiles)
	if err == nil {
		_ = e.conn.Close()
	}
	return e.reply, e.files, err
}

// Start runs a command inside, in a session of its own.
func (s *Sandbox) Start(cmd *exec.Cmd) (process.Child, error) {
	asked := request{Verb: verbStart, Program: cmd.Path, Argv: cmd.Args, Dir: cmd.Dir, Env: cmd.Env, InTerminal: cmd.SysProcAttr.Setctty}
	e, err := s.begin(context.Background(), asked, 1, cmd.Stdin.(*os.File), cmd.Stdout.(*os.File), cmd.Stderr.(*os.File))
	if err != nil {
		return process.Child{}, err
	}
	conn, handle := e.conn, e.files[0]
	pid, err := hostPID(handle)
	if err == nil {
		_, err = conn.Write([]byte{0})
	}
	if err != nil {
		_ = conn.Close() // the keeper then kills the command
		_ = handle.Close()
		return process.Child{}, unavailable("the worker's sandbox lost the command", err)
	}
	_ = conn.SetDeadline(time.Time{})
	wait := func() api.Exit {
		defer conn.Close()
		defer handle.Close()
		var status syscall.WaitStatus
		if binary.Read(conn, binary.NativeEndian, &status) != nil {
			status = syscall.WaitStatus(unix.SIGKILL) // which is what the kernel does when the keeper ends
		}
		return process.DescribeExit(status)
	}
	kill := func() {
		if raw, err := handle.SyscallConn(); err == nil {
			_ = raw.Control(func(descriptor uintptr) { _ = unix.PidfdSendSignal(int(descriptor), unix.SIGKILL, nil, 0) })
		}
	}
	return process.Child{PID: e.reply.PID, HostPID: pid, Wait: wait, Kill: kill}, nil
}

// OpenTerminal opens one of the sandbox's own, which has a name there.
func (s *Sandbox) OpenTerminal() (controller, device *os.File, err error) {
	_, files, err := s.ask(context.Background(), request{Verb: verbOpenTerminal}, 2)
	if err != nil {
		return nil, nil, err
	}
	return files[0], files[1], nil
}

// FindProgram looks inside, so it tells nothing of the host's files.
func (s *Sandbox) FindProgram(candidates []string) (string, error) {
	answer, _, err := s.ask(context.Background(), request{Verb: verbFindProgram, Paths: candidates}, 0)
	return answer.Path, err
}

// HasAny looks inside.
func (s *Sandbox) HasAny(paths []string) bool {
	_, _, err := s.ask(context.Background(), request{Verb: verbHasAny, Paths: paths}, 0)
	return err == nil
}

package sandbox

import (
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/worker/internal/process"
)

const keeperArgument = "alknet-sandbox-keeper"

// The descriptors that bubblewrap is started with, after the standard three.
const (
	controlDescriptor = 3 + iota
	programDescriptor
	filterDescriptor
)

// The keeper takes over before main, so any program that imports the worker can have a sandbox.
func init() {
	if len(os.Args) != 2 || os.Args[1] != keeperArgument || os.Getpid() != 1 {
		return
	}
	if err := keep(); err != nil {
		fmt.Fprintln(os.Stderr, "the sandbox's first process:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// A keeper is the first process of a sandbox. It holds nothing of the worker's but
// the control socket.
type keeper struct {
	// naming is read-locked from a command's start until the worker has looked up its
	// number, which a process loses when it is reaped.
	naming sync.RWMutex
	// running holds the *net.UnixConn that waits for each command, by its number.
	running sync.Map
}

// keep serves the worker until that has gone.
func keep() error {
	if err := shield(); err != nil {
		return err
	}
	control, err := asConn[*net.UnixConn](os.NewFile(controlDescriptor, "control"))
	if err != nil {
		return err
	}
	var k keeper
	exits := make(chan os.Signal, 1)
	signal.Notify(exits, unix.SIGCHLD)
	go func() {
		for range exits {
			k.reap()
		}
	}()
	if err := greet(control); err != nil {
		return err
	}
	for {
		files, err := receiveFiles(control)
		switch {
		case errors.Is(err, unix.EMFILE): // that request fails alone
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		default:
			go k.answer(files[0], files[1:])
		}
	}
}

// shield keeps commands from the keeper's memory and descriptors, and from ending it
// by a signal. The kernel itself drops SIGKILL and SIGSTOP for a first process.
func shield() error {
	signal.Notify(make(chan os.Signal, 1))
	_ = os.WriteFile("/proc/self/comm", []byte("alknet-sandbox"), 0) // only for ps, which would show a number
	// Whatever started the worker may have left descriptors open, which have come along.
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return err
	}
	for _, entry := range entries {
		descriptor, _ := strconv.Atoi(entry.Name())
		unix.CloseOnExec(descriptor)
	}
	return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
}

func greet(control *net.UnixConn) error {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(proxyAddress))
	if err != nil {
		return err
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		return err
	}
	defer socket.Close()
	self, err := openProcess(os.Getpid())
	if err != nil {
		return fmt.Errorf("%w (%w)", ErrUnsupported, err)
	}
	defer self.Close()
	return sendFiles(control, socket, self)
}

func openProcess(pid int) (*os.File, error) {
	descriptor, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(descriptor), "process"), nil
}

func (k *keeper) answer(socket *os.File, streams []*os.File) {
	defer closeAll(streams)
	conn, err := asConn[*net.UnixConn](socket)
	if err != nil {
		return
	}
	var asked request
	if gob.NewDecoder(conn).Decode(&asked) != nil {
		_ = conn.Close()
		return
	}
	if asked.Verb == verbStart {
		k.start(conn, asked, streams)
		return
	}
	defer conn.Close()
	answer, files, err := lookOrOpen(asked)
	_ = sendReply(conn, answer, err, files...) // the worker sees the socket end
}

func lookOrOpen(asked request) (answer reply, files []*os.File, err error) {
	var here process.Host
	switch asked.Verb {
	case verbFindProgram:
		answer.Path, err = here.FindProgram(asked.Paths)
	case verbHasAny:
		if !here.HasAny(asked.Paths) {
			err = unix.ENOENT
		}
	case verbOpenTerminal:
		files = make([]*os.File, 2)
		files[0], files[1], err = here.OpenTerminal()
	case verbDial:
		files = make([]*os.File, 1)
		files[0], err = dial(asked)
	}
	return answer, files, err
}

func dial(asked request) (*os.File, error) {
	conn, err := net.DialTimeout("tcp", asked.Address.String(), patience)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.(*net.TCPConn).File()
}

// start leaves conn to reap, if the command has started.
func (k *keeper) start(conn *net.UnixConn, asked request, streams []*os.File) {
	k.naming.RLock()
	defer k.naming.RUnlock()
	handle := -1
	attributes := &syscall.ProcAttr{
		Dir: asked.Dir, Env: (&exec.Cmd{Env: asked.Env}).Environ(), // without those that later ones override
		Sys: &syscall.SysProcAttr{Setsid: true, Setctty: asked.InTerminal, PidFD: &handle},
	}
	for _, stream := range streams {
		attributes.Files = append(attributes.Files, stream.Fd())
	}
	pid, err := syscall.ForkExec(asked.Program, asked.Argv, attributes)
	closeAll(streams)
	if err != nil {
		_ = sendReply(conn, reply{}, err)
		_ = conn.Close()
		return
	}
	k.running.Store(pid, conn)
	err = sendReply(conn, reply{PID: pid}, nil, os.NewFile(uintptr(handle), "process"))
	if err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	if err != nil { // nobody would own the command
		_ = unix.Kill(-pid, unix.SIGKILL)
	}
}

// reap also takes every orphan in the sandbox, as a first process must.
func (k *keeper) reap() {
	k.naming.Lock()
	defer k.naming.Unlock()
	for {
		var status unix.WaitStatus
		pid, _ := unix.Wait4(-1, &status, unix.WNOHANG, nil)
		if pid <= 0 {
			return
		}
		if waiting, found := k.running.LoadAndDelete(pid); found {
			conn := waiting.(*net.UnixConn)
			_ = binary.Write(conn, binary.NativeEndian, status)
			_ = conn.Close()
		}
	}
}

package sandbox

import (
	"encoding/gob"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// The worker and the keeper talk like this, both being the same program:
//
//  1. On the control socket, the keeper sends the proxy's listener and its own pidfd.
//  2. For each request, the worker sends there one end of a new socket, and a command's streams.
//  3. On the new socket go a request, then the reply's files, then the reply.
//  4. After a start, the worker sends a byte when it has the command's number, and the
//     keeper sends four, the wait status, when the command has ended.

// proxyAddress is below the ports that the system hands out, and is no common server's.
var proxyAddress = netip.MustParseAddrPort("127.0.0.1:31280")

const (
	maxFiles = 4
	maxReply = 64 << 10
)

type verb int

const (
	verbStart        verb = iota // replies with a PID and a pidfd
	verbOpenTerminal             // with its two ends
	verbFindProgram              // with one of Paths
	verbHasAny                   // with ENOENT if none of Paths exists
	verbDial                     // with a connected socket
)

// A request is in gob, which keeps bytes that are not UTF-8.
type request struct {
	Verb         verb
	Paths        []string
	Address      netip.AddrPort
	Program, Dir string
	Argv, Env    []string
	InTerminal   bool
}

type reply struct {
	Errno syscall.Errno
	PID   int
	Path  string
}

func socketPair(kind int) (ours *net.UnixConn, theirs *os.File, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	theirs = os.NewFile(uintptr(pair[1]), "socket")
	ours, err = asConn[*net.UnixConn](os.NewFile(uintptr(pair[0]), "socket"))
	if err != nil {
		_ = theirs.Close()
		return nil, nil, err
	}
	return ours, theirs, nil
}

// asConn closes the file.
func asConn[Conn net.Conn](file *os.File) (conn Conn, err error) {
	defer file.Close()
	opened, err := net.FileConn(file)
	if err != nil {
		return conn, err
	}
	conn, ok := opened.(Conn)
	if !ok {
		_ = opened.Close()
		return conn, unix.EPROTOTYPE
	}
	return conn, nil
}

// sendFiles leaves the files open, and blocking, as a command expects its streams.
func sendFiles(conn *net.UnixConn, files ...*os.File) error {
	var descriptors []int
	for _, file := range files {
		descriptors = append(descriptors, int(file.Fd()))
	}
	var rights []byte
	if len(files) > 0 {
		rights = unix.UnixRights(descriptors...)
	}
	_, _, err := conn.WriteMsgUnix([]byte{0}, rights, nil)
	runtime.KeepAlive(files)
	return err
}

func receiveFiles(conn *net.UnixConn) (files []*os.File, err error) {
	rights := make([]byte, unix.CmsgSpace(4*maxFiles))
	n, size, flags, _, err := conn.ReadMsgUnix(make([]byte, 1), rights)
	if err != nil {
		return nil, err
	}
	messages, _ := unix.ParseSocketControlMessage(rights[:size])
	for _, message := range messages {
		descriptors, _ := unix.ParseUnixRights(&message)
		for _, descriptor := range descriptors {
			files = append(files, os.NewFile(uintptr(descriptor), "passed"))
		}
	}
	switch {
	case n == 0:
		err = io.EOF
	case flags&unix.MSG_CTRUNC != 0:
		err = unix.EMFILE
	default:
		return files, nil
	}
	closeAll(files)
	return nil, err
}

// sendReply closes the files.
func sendReply(conn *net.UnixConn, answer reply, failure error, files ...*os.File) error {
	defer closeAll(files)
	if failure != nil {
		answer.Errno, files = unix.EIO, nil
		_ = errors.As(failure, &answer.Errno)
	}
	if err := sendFiles(conn, files...); err != nil {
		return err
	}
	return gob.NewEncoder(conn).Encode(answer)
}

func receiveReply(conn *net.UnixConn, wantedFiles int) (answer reply, files []*os.File, err error) {
	files, err = receiveFiles(conn)
	if err == nil {
		err = gob.NewDecoder(io.LimitReader(conn, maxReply)).Decode(&answer)
	}
	if err == nil && answer.Errno == 0 && len(files) != wantedFiles {
		err = unix.EPROTO
	}
	if err != nil {
		closeAll(files)
		return answer, nil, err
	}
	return answer, files, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close() // nil is safe
	}
}

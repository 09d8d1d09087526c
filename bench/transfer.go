package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	largeFile    = 256 << 20
	portBytes    = 512 << 20
	longBytes    = 64 << 20
	treeFiles    = 5000
	treeFileSize = 1000
)

// mover is one way to get bytes to a machine. Files go into the stage's "root" folder.
type mover interface {
	// forward returns an address that leads to a loopback port there.
	forward(port string) string
	copyFile(from, name string)
	copyTree(from, name string)
	// command returns what runs a command there.
	command(args ...string) []string
}

func (s *stage) root() string { return filepath.Join(s.dir, "root") }

// measureTransfer times one transfer, commands' start and login included, and then
// checks what arrived.
func (s *stage) measureTransfer() {
	s.check(os.Mkdir(s.root(), 0o700))
	var m mover
	switch s.System {
	case "alknet":
		m = s.startAlknet()
	case "openssh":
		m = s.startOpenSSH()
	}
	if s.err != nil {
		return
	}
	source := filepath.Join(s.dir, "source")
	switch s.Transfer {
	case "port":
		s.measurePort(m)
	case "file", "scp":
		s.writeRandom(source, largeFile)
		s.timed(largeFile, func() { m.copyFile(source, "copy") })
		s.output("cmp", source, filepath.Join(s.root(), "copy"))
	case "tree":
		for n := range treeFiles {
			s.writeRandom(filepath.Join(source, fmt.Sprint(n/50), fmt.Sprint(n)), treeFileSize)
		}
		s.timed(treeFiles*treeFileSize, func() { m.copyTree(source, "copy") })
		s.output("diff", "-r", source, filepath.Join(s.root(), "copy"))
	case "pipe":
		s.writeRandom(source, largeFile)
		s.timed(largeFile, func() { s.pipe(source, m.command("wc", "-c")) })
	}
}

func (s *stage) timed(size int, transfer func()) {
	s.output("sync") // or the transfer would pay for writing its source out
	s.profileHead()
	start := time.Now()
	transfer()
	s.figures[copied] = float64(size) / (1 << 20) / time.Since(start).Seconds()
}

func (s *stage) writeRandom(path string, size int) {
	content := make([]byte, size)
	_, _ = rand.Read(content)
	s.check(os.MkdirAll(filepath.Dir(path), 0o700))
	s.check(os.WriteFile(path, content, 0o600))
}

func (s *stage) pipe(source string, counter []string) {
	input, err := os.Open(source)
	if !s.check(err) {
		return
	}
	defer input.Close()
	cmd := exec.CommandContext(s.ctx, counter[0], counter[1:]...)
	cmd.Stdin = input
	if count, err := cmd.CombinedOutput(); strings.TrimSpace(string(count)) != strconv.Itoa(largeFile) {
		s.check(fmt.Errorf("the pipe's far end printed %q (%v)", count, err)) //nolint:errorlint // may be nil
	}
}

// measurePort sends to a server that answers with the checksum of what it got. With
// no mover, it dials the server across the long link.
func (s *stage) measurePort(m mover) {
	size, listenOn := portBytes, "127.0.0.1:0"
	if s.LongLink {
		size, listenOn = longBytes, ":0" // the trial has a network of its own
	}
	server, err := net.Listen("tcp", listenOn)
	if !s.check(err) {
		return
	}
	defer server.Close()
	go answerWithChecksums(server)
	address := acrossLongLink(server.Addr().String())
	if m != nil {
		_, port, _ := net.SplitHostPort(server.Addr().String())
		address = m.forward(port)
	}
	block, want := make([]byte, 1<<20), crc32.NewIEEE()
	_, _ = rand.Read(block)
	for range size / len(block) {
		_, _ = want.Write(block)
	}
	s.timed(size, func() {
		conn, err := net.Dial("tcp", address)
		if !s.check(err) {
			return
		}
		defer conn.Close()
		for sent := 0; sent < size && err == nil; sent += len(block) {
			_, err = conn.Write(block)
		}
		s.check(err)
		s.check(conn.(*net.TCPConn).CloseWrite())
		if got, err := io.ReadAll(conn); s.check(err) && !bytes.Equal(got, want.Sum(nil)) {
			s.check(fmt.Errorf("the server's checksum is %x, and not %x", got, want.Sum(nil)))
		}
	})
}

func answerWithChecksums(server net.Listener) {
	for conn, err := server.Accept(); err == nil; conn, err = server.Accept() {
		sum := crc32.NewIEEE()
		_, _ = io.CopyBuffer(sum, struct{ io.Reader }{conn}, make([]byte, 256<<10))
		_, _ = conn.Write(sum.Sum(nil))
		_ = conn.Close()
	}
}

// alknetMover is the shipped CLI, head and worker.
type alknetMover struct {
	*stage
	url, head string
}

func (s *stage) startAlknet() mover {
	head := s.freeAddress()
	_, forWorkers, forCaller := s.startHeads(head)
	s.startShipped("serving", "alknet-worker", "--head", forWorkers, "--node", mainNode, "--root", s.root())
	return alknetMover{s, forCaller, head}
}

func (m alknetMover) cli(args ...string) []string {
	return append([]string{filepath.Join(m.bin, "alknet"), "--head", m.url}, args...)
}

func (m alknetMover) forward(port string) string {
	address := m.freeAddress()
	_, local, _ := net.SplitHostPort(address)
	command := m.cli("forward", mainNode, local+":"+port)
	m.start(local, command[0], command[1:]...)
	return address
}

func (m alknetMover) copyFile(from, name string) {
	if m.Transfer == "scp" {
		m.output("scp", append(m.sshOptions(m.head), from, mainNode+"@127.0.0.1:"+name)...)
		return
	}
	m.copyTree(from, name)
}

func (m alknetMover) copyTree(from, name string) {
	command := m.cli("cp", from, mainNode+":"+name)
	m.output(command[0], command[1:]...)
}

func (m alknetMover) command(args ...string) []string {
	return m.cli(append([]string{"exec", mainNode, "--"}, args...)...)
}

//go:build unix

package sftpserve_test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/sftpserve"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

// These tests send what no well-behaved client does. TestSSH, beside the CLI, has real ones.
const (
	open, closing, write, setstat, remove, extended = 3, 4, 6, 9, 13, 200

	forReading, forWriting, appending, creating, truncating = 1, 2, 4, 8, 16
)

// A site is a worker whose root is the folder "root" in top, with the secret "root/.env".
type site struct {
	t      *testing.T
	top    string
	client *client.Client
}

func startSite(t *testing.T, without ...string) site {
	s := site{t: t, top: t.TempDir()}
	s.put("root/.env", "secret")
	w, err := worker.Open(worker.Config{Root: s.path("root"), Secrets: []string{s.path("root/.env")}})
	testkit.Must(t, err)
	t.Cleanup(w.Close)
	for _, op := range without {
		w.Registry.Remove(op)
	}
	h := headtest.Start(t, head.Config{})
	testkit.Must(t, h.Dial(h.Admin).Register(t.Context(), client.Node{Name: "dev1", Registry: w.Registry, Replica: w.Replica}))
	s.client = h.Dial(h.Admin)
	return s
}

func (s site) path(name string) string { return filepath.Join(s.top, name) }

func (s site) put(name, content string) {
	testkit.Must(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o700))
	testkit.Must(s.t, os.WriteFile(s.path(name), []byte(content), 0o600))
}

func (s site) holds(name, content string, mode fs.FileMode) {
	s.t.Helper()
	data, err := os.ReadFile(s.path(name))
	testkit.Must(s.t, err)
	info, err := os.Stat(s.path(name))
	testkit.Must(s.t, err)
	if string(data) != content || info.Mode() != mode {
		s.t.Errorf("%s holds %.100q with %v; want %.100q with %v", name, data, info.Mode(), content, mode)
	}
}

// packet takes strings, uint64s, and ints for uint32s.
func packet(kind byte, fields ...any) string {
	body := []byte{kind, 0, 0, 0, 3}
	for _, field := range fields {
		switch field := field.(type) {
		case string:
			body = append(body, ssh.Marshal(struct{ Field string }{field})...)
		case uint64:
			body = append(body, ssh.Marshal(struct{ Field uint64 }{field})...)
		case int:
			body = append(body, ssh.Marshal(struct{ Field uint32 }{uint32(field)})...)
		}
	}
	return string(ssh.Marshal(struct{ Body []byte }{body}))
}

type script struct {
	*strings.Reader
	answers strings.Builder
}

func (s *script) Write(p []byte) (int, error) { return s.answers.Write(p) }

// send sends all packets without waiting, and returns all answers. Handles count from "1".
func (s site) send(packets ...string) (string, error) {
	stream := &script{Reader: strings.NewReader(packet(1) + strings.Join(packets, ""))}
	err := sftpserve.Serve(s.t.Context(), s.client, "dev1", stream, func(error) {})
	return stream.answers.String(), err
}

func (s site) expect(words string, packets ...string) {
	s.t.Helper()
	if answers, err := s.send(packets...); err != nil || !strings.Contains(answers, words) {
		s.t.Errorf("want %q; got %.1000q, %v", words, answers, err)
	}
}

func storing(name string, flags int, offset uint64, data string) []string {
	return []string{packet(open, name, forWriting|flags, 0), packet(write, "1", offset, data), packet(closing, "1")}
}

func chmod(name string, mode int) string { return packet(setstat, name, 4, mode) }

func TestNothingOutsideTheRootChangesAndNoSecretIsReached(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.put("outer", "outer")
	testkit.Must(t, os.Symlink("../outer", s.path("root/soft")))
	for _, name := range []string{"../outer", "soft", s.path("outer"), s.path("root") + "/../outer", ".env"} {
		refusal := "outside"
		if name == ".env" {
			refusal = "secret:"
		}
		s.expect(refusal, packet(open, name, forReading, 0))
		s.expect(refusal, storing(name, creating|truncating, 0, "x")...)
		s.expect(refusal, chmod(name, 0o777))
		s.expect(refusal, packet(setstat, name, 1, uint64(0)))
		s.expect(refusal, packet(extended, "hardlink@openssh.com", name, "taken"))
	}
	s.holds("root/.env", "secret", 0o600)

	for _, name := range []string{"root/written", "root/opened"} {
		testkit.Must(t, os.Link(s.path("outer"), s.path(name)))
	}
	s.expect("OK", append(storing("written", 0, 1, "TH"), chmod("opened", 0o666))...)
	s.holds("root/written", "oTHer", 0o600)
	s.holds("root/opened", "outer", 0o666)
	s.holds("outer", "outer", 0o600)
}

func TestWritesKeepTheirOrderAndClearSetuid(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.put("root/log", "")
	testkit.Must(t, os.Chmod(s.path("root/log"), 0o700|fs.ModeSetuid))
	packets, want := []string{packet(open, "log", forWriting|appending, 0)}, ""
	for i := range 1000 {
		packets, want = append(packets, packet(write, "1", uint64(0), fmt.Sprintln(i))), want+fmt.Sprintln(i)
	}
	s.expect("OK", packets...)
	s.holds("root/log", want, 0o700)
}

func TestWritersOfOneHardLinkedFileLoseNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	const written = "abcdefgh"
	old := strings.Repeat("-", 1<<20) // large, so that the writers' copies overlap
	s.put("outer", old)
	testkit.Must(t, os.Link(s.path("outer"), s.path("root/file")))
	var writers sync.WaitGroup
	for i, letter := range written {
		writers.Go(func() { s.expect("OK", storing("file", 0, uint64(i), string(letter))...) })
	}
	writers.Wait()
	s.holds("root/file", written+old[len(written):], 0o600)
	s.holds("outer", old, 0o600)
}

func TestBadPacketsChangeNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.put("root/file", "kept")
	s.expect("is not open, or", packet(write, "7", uint64(0), "x"))
	s.expect("is not open for writing", packet(open, "file", forReading, 0), packet(write, "1", uint64(0), "x"))
	s.expect("not UTF-8", packet(remove, "caf\xe9"))
	s.expect("type 99 are not supported", packet(99))
	s.expect("close some", strings.Repeat(packet(11, "."), 257))
	for _, broken := range []string{"\xff\xff\xff\xff", packet(remove, "file")[:12], packet(open, "file", forWriting|truncating), packet(remove, 99)} {
		if _, err := s.send(broken); err == nil {
			t.Errorf("%q did not end the session", broken)
		}
	}
	s.holds("root/file", "kept", 0o600)

	random := rand.New(rand.NewPCG(1, 1))
	values := []any{"1", "2", "file", "new", ".", "", "copy-data", "fsync@openssh.com", 0, 1, 3, 4, 8, 15, -1, uint64(0), uint64(3), uint64(1 << 63)}
	for range 200 {
		fields := make([]any, 6)
		for i := range fields {
			fields[i] = values[random.IntN(len(values))]
		}
		_, _ = s.send(packet(open, "scratch", forReading|forWriting|creating, 0), packet(byte(3+random.IntN(18)), fields...), packet(extended, fields...))
	}
	s.expect("OK", chmod(".", 0o700)) // the head and the worker still answer
}

func TestAnOlderWorkerStoresWholeFilesOnly(t *testing.T) {
	t.Parallel()
	s := startSite(t, api.OpOpenRead, api.OpOpenWrite, api.OpSetAttributes, api.OpLink, api.OpVolume)
	s.put("root/file", "the old text")
	for _, packets := range [][]string{
		storing("file", 0, 0, "part"), storing("file", appending, 0, "more"), storing("file", truncating, 2, "gap"),
		storing("/tmp/file", creating, 0, "lost"), {chmod("file", 0o777)},
	} {
		s.expect("newer worker", packets...)
	}
	unclosed := storing("file", truncating, 0, "new")[:2]
	answers, err := s.send(append(unclosed, packet(extended, "fsync@openssh.com", "1"))...)
	if !strings.Contains(answers, "flushing a file") || err == nil || !strings.Contains(err.Error(), "was not stored") {
		t.Errorf("a file that was flushed and never closed gave %q, %v", answers, err)
	}
	s.holds("root/file", "the old text", 0o600)
	s.expect("OK", storing("file", truncating, 0, "new")...)
	s.holds("root/file", "new", 0o600)
}

// Command demo-cluster is "make run-cluster": a NATS server, two heads and a worker, with
// a call that crosses from one head to the other.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/url"
	"path/filepath"

	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/tools/internal/stage"
)

var demo = stage.Demo{Title: "make run-cluster", Arrange: twoHeads}

func main() { demo.Main() }

func twoHeads(ctx context.Context, s *stage.Stage, port int, out io.Writer) error {
	first, err := s.FreeAddress(port)
	if err != nil {
		return err
	}
	second, err := s.FreeAddress(port + 1)
	if err != nil {
		return err
	}
	admin, err := s.Invite(ctx, "admin", "admin", first)
	if err != nil {
		return err
	}
	worker, err := s.Invite(ctx, "dev1", "worker", first)
	if err != nil {
		return err
	}
	// NATS is as trusted as a head, so the machine's other users are kept out of it.
	token := rand.Text()
	login := natsd.Settings{"authorization": natsd.Settings{"token": token}}
	nats, err := natsd.Start(natsd.Config{Dir: filepath.Join(s.Folder, "nats"), Settings: login})
	if err != nil {
		return err
	}
	s.AfterStop(nats.Stop)
	s.HeadEnv = []string{"ALKNET_CLUSTER=nats://" + token + "@" + nats.Address()}
	if err := s.StartHead(ctx, "head1", admin); err != nil {
		return err
	}
	if err := s.StartHead(ctx, "head2", at(second, admin)); err != nil {
		return err
	}
	if err := s.StartWorker("dev1", at(second, worker).String()+","+worker.String()); err != nil {
		return err
	}
	answer, err := s.Await(ctx, admin.String(), "call", "/dev1/fs/readFile", "path=go.mod", "lineCount=1")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, guide, first, second, answer,
		stage.Quote(filepath.Join(s.Checkout, "bin")), stage.Quote(admin.String()), s.Spare("head2"), admin.User.Username())
	return err
}

// at returns a join URL for another head of the same state folder.
func at(address string, join *url.URL) *url.URL {
	moved := *join
	moved.Host = address
	return &moved
}

const guide = `Two heads share their nodes through a NATS server. You call the first, on %[1]s,
and the worker dev1 is connected to the second, on %[2]s.

  $ alknet call /dev1/fs/readFile path=go.mod lineCount=1
  %[3]s

Paste into another terminal:

  export PATH=%[4]s:"$PATH"
  export ALKNET_URL=%[5]s
  alknet nodes
  alknet exec dev1 -- go version

Then kill the second head. The worker knows both, and is back within seconds:

  kill -9 %[6]d
  alknet exec dev1 -- go version

Or open the console:

  http://%[1]s/#token=%[7]s

State, credentials and logs are in .run/. Ctrl-C stops everything.
`

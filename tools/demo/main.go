// Command demo is "make run": a head and a worker on this checkout, with a call
// to show that they work. It runs from the checkout's top, once bin/ is built.
package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"

	"github.com/alknet-go/alknet/tools/internal/stage"
)

var demo = stage.Demo{Title: "make run", Arrange: single}

func main() { demo.Main() }

// single starts one head and one worker.
func single(ctx context.Context, d *stage.Stage, port int, out io.Writer) error {
	address, err := d.FreeAddress(port)
	if err != nil {
		return err
	}
	admin, err := d.Invite(ctx, "admin", "admin", address)
	if err != nil {
		return err
	}
	worker, err := d.Invite(ctx, "dev1", "worker", address)
	if err != nil {
		return err
	}
	if err := d.StartHead(ctx, "head", admin); err != nil {
		return err
	}
	if err := d.StartWorker("dev1", worker.String()); err != nil {
		return err
	}
	answer, err := d.Await(ctx, admin.String(), "call", "/dev1/fs/readFile", "path=go.mod", "lineCount=1")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, guide,
		address, answer, stage.Quote(filepath.Join(d.Checkout, "bin")), stage.Quote(admin.String()), admin.User.Username())
	return err
}

const guide = `A head listens on %[1]s, and the worker dev1 serves this checkout.

  $ alknet call /dev1/fs/readFile path=go.mod lineCount=1
  %[2]s

Paste into another terminal:

  export PATH=%[3]s:"$PATH"
  export ALKNET_URL=%[4]s
  alknet ls
  alknet call /dev1/search/query query='func main' glob='*.go' limit=3
  alknet exec dev1 -- go version

Or open the console:

  http://%[1]s/#token=%[5]s

State, credentials and logs are in .run/. Ctrl-C stops everything.
`

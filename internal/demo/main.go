// Command demo is "make run": a head and a worker on this checkout, with a call
// to show that they work. It runs from the checkout's top, once bin/ is built.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
)

const defaultPort = "7420"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "make run:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	setting := cmp.Or(os.Getenv("PORT"), defaultPort)
	port, err := strconv.ParseUint(setting, 10, 16)
	if err != nil || port == 0 {
		return fmt.Errorf("PORT=%s is not a port: give a number from 1 to 65535", setting)
	}
	checkout, err := os.Getwd()
	if err != nil {
		return err
	}
	d := newDemo(checkout)
	err = single(ctx, d, int(port), out)
	if err == nil {
		err = d.children.wait(ctx)
	}
	d.children.stop()
	if ctx.Err() != nil {
		_, _ = fmt.Fprintln(out, "\nStopped.")
		return nil
	}
	return err
}

// single starts one head and one worker. Another arrangement is another
// function of this shape.
func single(ctx context.Context, d *demo, port int, out io.Writer) error {
	address, err := freeAddress(ctx, port)
	if err != nil {
		return err
	}
	admin, err := d.invite(ctx, "admin", "admin", address)
	if err != nil {
		return err
	}
	worker, err := d.invite(ctx, "dev1", "worker", address)
	if err != nil {
		return err
	}
	if err := d.startHead(ctx, "head", admin); err != nil {
		return err
	}
	if err := d.startWorker("dev1", worker.String()); err != nil {
		return err
	}
	answer, err := d.await(ctx, admin.String(), "call", "/dev1/fs/readFile", "path=go.mod", "lineCount=1")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, guide,
		address, answer, quote(filepath.Join(d.checkout, "bin")), quote(admin.String()), admin.User.Username())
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

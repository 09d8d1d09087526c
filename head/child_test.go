package head_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// runChild is the test binary as one of a head's commands.
func runChild() {
	fmt.Fprintln(os.Stderr, "hello\x1b[31m from the child")
	var own *client.Client
	ready, operations := make(chan struct{}), registry.New()
	for name, answer := range map[string]func() string{
		"/child/pid":   func() string { return fmt.Sprint(os.Getpid()) },
		"/child/env":   func() string { return fmt.Sprint(os.Getenv("HEAD_TEST_CHILD"), " [", os.Getenv("ALKNET_URL"), "]") },
		"/child/calls": func() string { <-ready; return outcome(own, "/dev1/a/open") + " " + outcome(own, "/dev1/a/closed") },
		"/child/fork": func() string {
			sleeper := exec.Command("sleep", "600")
			sleeper.Stdout = os.Stdout
			check(sleeper.Start())
			return fmt.Sprint(sleeper.Process.Pid)
		},
	} {
		check(registry.Register(operations, registry.OperationSpec{Name: name}, func(context.Context, any) (string, error) { return answer(), nil }))
	}
	signal.Ignore(syscall.SIGTERM, syscall.SIGPIPE)
	fmt.Println("Welcome! A login script may print this.")
	stdio := struct {
		io.Reader
		io.WriteCloser
	}{os.Stdin, os.Stdout}
	_ = client.Serve(context.Background(), client.Config{Stream: stdio}, client.Node{
		Name: "not-its-name", Registry: operations, OnRegistered: func(c *client.Client) { own = c; close(ready) },
	})
	time.Sleep(10 * time.Minute) // only SIGKILL ends it
}

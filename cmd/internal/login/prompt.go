package login

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/term"
)

// askPassphrase uses the terminal itself, since standard input may be a call's input.
func askPassphrase(question string) ([]byte, error) {
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONIN$"
	}
	terminal, err := os.OpenFile(device, os.O_RDWR, 0)
	if err != nil {
		return nil, errors.New("there is no terminal to ask on")
	}
	defer terminal.Close()
	out, descriptor := terminal, int(terminal.Fd())
	if runtime.GOOS == "windows" {
		out = os.Stderr
	}
	before, err := term.GetState(descriptor)
	if err != nil {
		return nil, errors.New("there is no terminal to ask on")
	}
	// Dying of Ctrl-C would leave the terminal without echo.
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(interrupted)

	_, _ = fmt.Fprint(out, question)
	defer fmt.Fprintln(out)
	typed := make(chan []byte, 1)
	go func() {
		defer close(typed)
		if passphrase, err := term.ReadPassword(descriptor); err == nil {
			typed <- passphrase
		}
	}()
	select {
	case passphrase, ok := <-typed:
		if ok {
			return passphrase, nil
		}
	case <-interrupted:
		_ = term.Restore(descriptor, before)
	}
	return nil, errors.New("none was typed")
}

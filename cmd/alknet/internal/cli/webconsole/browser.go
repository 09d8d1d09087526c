package webconsole

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// OpenBrowser shows the link in the user's browser, and returns once a page has used it or ctx has ended.
//
// Every user of a machine can read a command's arguments. So the browser is given the
// name of a file that only this user can read, and that file leads on to the link.
func (s *Server) OpenBrowser(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "alknet-console-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	file, err := filepath.Abs(filepath.Join(folder, "open.html"))
	if err != nil {
		return err
	}
	const page = `<!doctype html><meta charset="utf-8"><meta http-equiv="refresh" content="0;url=%s"><title>alknet</title><a href="%[1]s">Open the console</a>`
	if err := os.WriteFile(file, fmt.Appendf(nil, page, s.Link()), 0o600); err != nil {
		return err
	}

	opener := openerOf(file)
	// The browser outlives this command, and has no use for the credential.
	opener.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "ALKNET_") })
	detach(opener)
	if err := opener.Start(); err != nil {
		return err
	}
	exited := make(chan error, 1)
	go func() { exited <- opener.Wait() }()
	for {
		select {
		case err := <-exited:
			if err != nil {
				return fmt.Errorf("%s: %w", opener.Args[0], err)
			}
		case <-s.entered:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
}

func openerOf(file string) *exec.Cmd {
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(file), "/")}
	// BROWSER is a list of programs, of which the first that exists counts.
	for _, name := range filepath.SplitList(os.Getenv("BROWSER")) {
		if program, err := exec.LookPath(name); err == nil {
			return exec.Command(program, address.String())
		}
	}
	switch runtime.GOOS {
	case "darwin":
		return exec.Command("open", file)
	case "windows":
		return exec.Command("rundll32", "url.dll,FileProtocolHandler", file)
	}
	return exec.Command("xdg-open", address.String())
}

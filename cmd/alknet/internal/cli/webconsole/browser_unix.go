//go:build unix

package webconsole

import (
	"os/exec"
	"syscall"
)

// detach keeps the Ctrl-C that ends this command from ending the browser too.
func detach(browser *exec.Cmd) { browser.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }

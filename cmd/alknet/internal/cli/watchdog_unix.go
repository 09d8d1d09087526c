//go:build unix

package cli

import (
	"os"
	"os/exec"
	"syscall"
)

// startWatchdog leaves a process that ends a job if this one is killed outright,
// and returns the function that dismisses it. The worker cannot do that at once:
// to it, a killed caller looks like a broken connection that will be back.
//
// The watchdog is a shell that waits for the end of a pipe, and then becomes
// "alknet kill". If any of that fails, the worker ends the job when its wait is over.
func (a *app) startWatchdog(node, id string) (dismiss func()) {
	self, err := os.Executable()
	if err != nil {
		return func() {}
	}
	arguments := []string{"-c", `read -r _; exec "$@"`, "alknet-watchdog", self, "kill", "--timeout=15s"}
	if a.identity != "" {
		arguments = append(arguments, "--identity="+a.identity)
	}
	watchdog := exec.Command("/bin/sh", append(arguments, "--", node, id)...)
	if a.head != "" {
		// The URL holds a token, which other users could read among the arguments.
		watchdog.Env = append(os.Environ(), "ALKNET_URL="+a.head)
	}
	// In its own session it escapes a signal to this group, and cannot prompt on the terminal.
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if _, err := watchdog.StdinPipe(); err != nil { // Wait closes it
		return func() {}
	}
	if err := watchdog.Start(); err != nil {
		return func() {}
	}
	return func() {
		_ = watchdog.Process.Kill()
		_ = watchdog.Wait()
	}
}

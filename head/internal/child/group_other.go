//go:build !unix

package child

import (
	"os"
	"os/exec"
)

// Without process groups, only the command itself can be ended.

func isolate(*exec.Cmd)             {}
func terminate(process *os.Process) { kill(process) }
func kill(process *os.Process)      { _ = process.Kill() }

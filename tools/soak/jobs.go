//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

const (
	opJob = "job"
	// A job lasts about two seconds, so that most faults find one half done.
	jobBursts     = 20
	jobBurstPause = 100 * time.Millisecond
	jobExitCode   = 7
	nodeVariable  = "SOAK_NODE"
)

// jobScript notes where it runs, in the file that its argument names, and returns its input.
var jobScript = fmt.Sprintf(`echo "$%s" >>"$1"; cat; exit %d`, nodeVariable, jobExitCode)

// jobOnce pipes numbered lines through the real `alknet exec`. Once the command has
// started, only the end of its worker excuses a failure.
func (c *caller) jobOnce(node string, random *rand.Rand) {
	id := c.nextID()
	c.journal.write(lineBegan, id, node, opJob)
	var sent, received, complaint bytes.Buffer
	command := exec.Command(c.CLI, "exec", node, "--json", "--", "sh", "-c", jobScript, "sh", id)
	command.Env = append(os.Environ(), "ALKNET_URL="+c.URL)
	command.Stdout, command.Stderr, command.SysProcAttr = &received, &complaint, childAttributes()
	stdin, err := command.StdinPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		c.journal.write(lineFailed, id, false, callproto.CodeInternal, err)
		time.Sleep(failurePause)
		return
	}
	sendLines(io.MultiWriter(&sent, stdin), id, random)
	_ = stdin.Close()
	_ = command.Wait() // the exit code is read below

	mark := filepath.Join(c.Root, id)
	runs, _ := os.ReadFile(mark) // there is none if the command did not start
	_ = os.Remove(mark)
	var report struct{ Error callproto.Error }
	_ = json.Unmarshal(complaint.Bytes(), &report) // without one, the code stays empty
	failure, finished := report.Error, command.ProcessState.ExitCode() == jobExitCode
	err = checkJob(node, strings.Fields(string(runs)), sent.String(), received.String(), finished)
	switch {
	case err != nil:
		c.journal.write(lineBroke, id, err)
	case finished:
		c.journal.write(lineSucceeded, id, 0)
	case failure.Code == "":
		c.journal.write(lineBroke, id, breachf(corrupted, "ended with %s: %s", command.ProcessState, &complaint))
	case len(runs) > 0:
		c.journal.write(lineCutOff, id, failure.Retryable, failure.Code, failure.Message)
	default:
		c.journal.write(lineFailed, id, failure.Retryable, failure.Code, failure.Message)
	}
}

func sendLines(w io.Writer, id string, random *rand.Rand) {
	line := 0
	for range jobBursts {
		var burst []byte
		for range 1 + random.IntN(1<<random.IntN(14)) {
			line++
			burst = fmt.Appendf(burst, "%s %d \xff\n", id, line)
		}
		if _, err := w.Write(burst); err != nil {
			return // the program has ended, and its exit says why
		}
		time.Sleep(jobBurstPause)
	}
}

func checkJob(node string, runs []string, sent, received string, finished bool) error {
	switch {
	case len(runs) > 1:
		return breachf(duplicated, "ran %d times", len(runs))
	case len(runs) == 1 && runs[0] != node:
		return breachf(misrouted, "ran on %s", runs[0])
	case !strings.HasPrefix(sent, received):
		return breachf(corrupted, "its %d bytes of output are not the start of its input", len(received))
	case finished && (len(received) < len(sent) || len(runs) == 0):
		return breachf(lost, "finished with %d of %d bytes", len(received), len(sent))
	}
	return nil
}

//go:build unix

package main

import (
	"fmt"
	"io"
	"strings"
)

// The lines of a journal. Each begins with one of these, then a call's id.
const (
	// From a caller.
	lineBegan     = "began"     // NODE OPERATION, before anything is sent
	lineSucceeded = "succeeded" // ITEMS
	lineFailed    = "failed"    // RETRYABLE CODE MESSAGE
	lineCutOff    = "cut-off"   // the same, of a job that had started
	lineBroke     = "broke"     // VIOLATION MESSAGE
	lineHeard     = "heard"     // EVENTS, since its last such line
	// From a worker.
	lineRan      = "ran"      // CALLER, before anything is answered
	lineOpened   = "opened"   // a stream's handler began
	lineReturned = "returned" // and ended
)

// journal writes each line at once, so that a kill loses none.
type journal struct{ out io.Writer }

func (j journal) write(words ...any) {
	line := fmt.Sprintln(words...)
	_, _ = io.WriteString(j.out, strings.ReplaceAll(line[:len(line)-1], "\n", " ")+"\n")
}

// violation is a way to break the protocol's promises.
type violation string

const (
	lost       violation = "lost"
	duplicated violation = "duplicated"
	misrouted  violation = "misrouted"
	corrupted  violation = "corrupted"
	hung       violation = "hung"
)

var violations = []violation{lost, duplicated, misrouted, corrupted, hung}

// breach is a violation that a caller can see for itself.
type breach struct {
	kind   violation
	detail string
}

func breachf(kind violation, format string, args ...any) error {
	return &breach{kind, fmt.Sprintf(format, args...)}
}

func (b *breach) Error() string { return string(b.kind) + " " + b.detail }

package cli

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"syscall"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/term"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/wire/errno"
)

// output is stdout or stderr. Each print is one Write, so lines from several
// goroutines do not mix.
type output struct {
	*os.File
	terminal bool
}

func newOutput(file *os.File) *output { return &output{file, isTerminal(file)} }

// Write ends the command quietly once the reader has left, as head(1) does.
func (o *output) Write(data []byte) (int, error) {
	n, err := o.File.Write(data)
	if errno.Is(err, syscall.EPIPE) {
		err = killedBy(syscall.SIGPIPE)
	}
	return n, err
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// size returns the terminal's columns and rows, or 80 by 24.
func (o *output) size() (columns, rows int) {
	columns, rows, err := term.GetSize(int(o.Fd()))
	if err != nil || columns <= 0 || rows <= 0 {
		return 80, 24
	}
	return columns, rows
}

// columns returns how long a line may be: in a pipe, without limit.
func (o *output) columns() int {
	if !o.terminal {
		return math.MaxInt
	}
	columns, _ := o.size()
	return columns
}

func (a *app) forPeople() bool { return a.stdout.terminal && !a.json }

// note tells the user something on stderr, as one line of plain text.
func (a *app) note(format string, arguments ...any) {
	_, _ = a.stderr.WriteString(display.Line(fmt.Sprintf(format, arguments...)) + "\n")
}

func (a *app) print(text string) error {
	_, err := a.stdout.Write([]byte(text))
	return err
}

func (o *output) printJSON(value any, indent bool) error {
	raw, ok := value.(json.RawMessage)
	if !ok {
		var err error
		if raw, err = jsonv2.Marshal(value, jsonv2.Deterministic(true), jsontext.AllowInvalidUTF8(true)); err != nil {
			return err
		}
	}
	text, err := display.JSON(raw, indent)
	if err == nil {
		_, err = o.Write(text)
	}
	return err
}

// printTable prints value for --json, and otherwise the table.
func (a *app) printTable(table *display.Table, value any) error {
	switch {
	case a.json:
		return a.stdout.printJSON(value, false)
	case a.stdout.terminal:
		return a.print(table.Aligned(a.stdout.columns()))
	}
	return a.print(table.Tabbed())
}

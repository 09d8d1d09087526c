package sshserve

import (
	"context"
	"encoding/binary"
	"math"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// modeNames are the terminal modes of RFC 4254 and RFC 8160 that a pseudo-terminal has.
var modeNames = map[byte]string{
	ssh.VINTR: "VINTR", ssh.VQUIT: "VQUIT", ssh.VERASE: "VERASE", ssh.VKILL: "VKILL", ssh.VEOF: "VEOF", ssh.VEOL: "VEOL",
	ssh.VEOL2: "VEOL2", ssh.VSTART: "VSTART", ssh.VSTOP: "VSTOP", ssh.VSUSP: "VSUSP", ssh.VREPRINT: "VREPRINT",
	ssh.VWERASE: "VWERASE", ssh.VLNEXT: "VLNEXT", ssh.VDISCARD: "VDISCARD",
	ssh.IGNPAR: "IGNPAR", ssh.PARMRK: "PARMRK", ssh.INPCK: "INPCK", ssh.ISTRIP: "ISTRIP", ssh.INLCR: "INLCR", ssh.IGNCR: "IGNCR",
	ssh.ICRNL: "ICRNL", ssh.IXON: "IXON", ssh.IXANY: "IXANY", ssh.IXOFF: "IXOFF", ssh.IMAXBEL: "IMAXBEL", ssh.IUTF8: "IUTF8",
	ssh.ISIG: "ISIG", ssh.ICANON: "ICANON", ssh.ECHO: "ECHO", ssh.ECHOE: "ECHOE", ssh.ECHOK: "ECHOK", ssh.ECHONL: "ECHONL",
	ssh.NOFLSH: "NOFLSH", ssh.TOSTOP: "TOSTOP", ssh.IEXTEN: "IEXTEN", ssh.ECHOCTL: "ECHOCTL", ssh.ECHOKE: "ECHOKE", ssh.PENDIN: "PENDIN",
	ssh.OPOST: "OPOST", ssh.ONLCR: "ONLCR", ssh.OCRNL: "OCRNL", ssh.ONOCR: "ONOCR", ssh.ONLRET: "ONLRET",
}

func (s *session) takeTerminal(payload []byte) bool {
	var request struct {
		Term                      string
		Cols, Rows, Width, Height uint32
		Modes                     []byte
	}
	if ssh.Unmarshal(payload, &request) != nil || len(request.Term) > maxVariable {
		return false
	}
	s.spawn.Terminal, s.spawn.TerminalModes = new(terminalSize(request.Cols, request.Rows)), parseModes(request.Modes)
	if request.Term != "" {
		s.spawn.Env["TERM"] = request.Term
	}
	return true
}

// terminalSize stands in for the zeros of a client that has no terminal of its own.
func terminalSize(cols, rows uint32) api.Terminal {
	if cols == 0 || rows == 0 {
		return api.Terminal{Cols: 80, Rows: 24}
	}
	return api.Terminal{Cols: int(min(cols, math.MaxUint16)), Rows: int(min(rows, math.MaxUint16))}
}

// parseModes reads pairs of a byte and a number, up to a byte that is none of the defined ones.
func parseModes(encoded []byte) map[string]int {
	const pairSize, firstUndefined = 5, 160
	modes := map[string]int{}
	for ; len(encoded) >= pairSize && encoded[0] > 0 && encoded[0] < firstUndefined; encoded = encoded[pairSize:] {
		if name, known := modeNames[encoded[0]]; known {
			modes[name] = int(min(binary.BigEndian.Uint32(encoded[1:]), math.MaxUint8))
		}
	}
	return modes
}

// controls hold what the client has asked of a command until the node has been told.
// One goroutine takes requests, and never waits.
type controls struct {
	size    chan api.Terminal // only the newest
	signals chan string
}

func newControls() controls {
	const maxWaitingSignals = 16
	return controls{size: make(chan api.Terminal, 1), signals: make(chan string, maxWaitingSignals)}
}

// signalNames are those of RFC 4254. Any other would be refused by some node, which
// would end the session.
var signalNames = map[string]bool{
	"ABRT": true, "ALRM": true, "FPE": true, "HUP": true, "ILL": true, "INT": true, "KILL": true,
	"PIPE": true, "QUIT": true, "SEGV": true, "TERM": true, "USR1": true, "USR2": true,
}

// take reports whether the request is granted.
func (c controls) take(request *ssh.Request) bool {
	switch request.Type {
	case "window-change":
		var window struct{ Cols, Rows, Width, Height uint32 }
		if ssh.Unmarshal(request.Payload, &window) != nil {
			return false
		}
		select {
		case <-c.size:
		default:
		}
		c.size <- terminalSize(window.Cols, window.Rows)
		return true
	case "signal":
		var signal struct{ Name string }
		if ssh.Unmarshal(request.Payload, &signal) != nil || !signalNames[signal.Name] {
			return false
		}
		select {
		case c.signals <- "SIG" + signal.Name:
			return true
		default:
		}
	}
	return false
}

// pass passes the requests on to a command, until ctx ends.
func (c controls) pass(ctx context.Context, command remote.Controls) {
	for {
		select {
		case size := <-c.size:
			if command.Resize != nil {
				command.Resize(size, false)
			}
		case name := <-c.signals:
			command.Signal(name)
		case <-ctx.Done():
			return
		}
	}
}

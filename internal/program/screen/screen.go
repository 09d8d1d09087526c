// Package screen follows what a program writes to a terminal, closely enough to
// show it on another. It is no emulator: it keeps the recent drawing and the
// modes, and leaves out whatever would make a terminal answer or act.
package screen

import (
	"bytes"
	"maps"
	"slices"
	"strings"
)

const (
	escape = 0x1b
	bell   = 0x07
	// kept is how much drawing is remembered of each of the two screens.
	kept = 64 << 10
	// maxSequence is how much of one escape sequence is looked at.
	maxSequence = 256

	enterAlternate = "\x1b[?1049h"
	leaveAlternate = "\x1b[?1049l"
	// drawingFinals end the control sequences that move, erase or colour.
	drawingFinals = "@ABCDEFGHJKLMPSTXZ`abdefmrsu"
)

// privateModes are those that change how keys, the mouse and the cursor behave,
// each with the letter that restores its default.
var privateModes = map[string]byte{
	"1": 'l', "7": 'h', "25": 'h', "1000": 'l', "1002": 'l', "1003": 'l', "1004": 'l', "1005": 'l', "1006": 'l', "2004": 'l',
}

type state int

const (
	inText state = iota
	inEscape
	inControl // after ESC [
	inString  // after ESC ] and the like, until BEL or the next ESC
)

// Screen is a writer for a terminal's output. Its zero value is an empty screen.
type Screen struct {
	state    state
	sequence []byte // the unfinished escape sequence

	main, alternate []byte
	fullScreen      bool
	// modes holds the sequence that set each mode, under the one that resets it.
	modes map[string]string
}

// Write never fails.
func (s *Screen) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		if s.state != inText {
			s.continueSequence(rest[0])
			rest = rest[1:]
			continue
		}
		end := bytes.IndexAny(rest, "\x1b\a\x05") // the last two ring and ask
		if end < 0 {
			s.draw(rest)
			break
		}
		s.draw(rest[:end])
		if rest[end] == escape {
			s.continueSequence(escape)
		}
		rest = rest[end+1:]
	}
	return len(data), nil
}

func (s *Screen) continueSequence(b byte) {
	const cancel, substitute = 0x18, 0x1a
	if b == escape {
		s.state, s.sequence = inEscape, append(s.sequence[:0], b)
		return
	}
	if len(s.sequence) < maxSequence {
		s.sequence = append(s.sequence, b)
	}
	opening := s.state == inEscape && len(s.sequence) == 2
	switch {
	case b == cancel, b == substitute, s.state == inString && b == bell:
		s.state = inText
	case opening && b == '[':
		s.state = inControl
	case opening && strings.IndexByte("]PX^_", b) >= 0:
		s.state = inString
	case s.state == inEscape && b >= '0':
		s.state = inText
		s.obeyEscape(string(s.sequence[1:]))
	case s.state == inControl && b >= '@':
		s.state = inText
		if len(s.sequence) < maxSequence {
			s.obeyControl(string(s.sequence[2:len(s.sequence)-1]), b)
		}
	}
}

func (s *Screen) obeyEscape(text string) {
	switch text {
	case "c":
		*s = Screen{}
	case "=", ">":
		s.setMode("\x1b>")
	case "7", "8", "D", "E", "M", "(0", "(B", ")0", ")B":
		s.draw(s.sequence)
	}
}

func (s *Screen) obeyControl(parameters string, final byte) {
	switch {
	case strings.HasPrefix(parameters, "?") && (final == 'h' || final == 'l'):
		for mode := range strings.SplitSeq(parameters[1:], ";") {
			s.setPrivateMode(mode, final)
		}
	case strings.HasPrefix(parameters, ">4") && final == 'm': // xterm's way to report more keys
		s.setMode("\x1b[>4m")
	case strings.HasPrefix(parameters, ">") && final == 'u': // and kitty's
		s.setMode("\x1b[<u")
	case strings.HasPrefix(parameters, "<") && final == 'u':
		delete(s.modes, "\x1b[<u")
	case strings.Trim(parameters, "0123456789;:") == "" && strings.IndexByte(drawingFinals, final) >= 0:
		s.draw(s.sequence)
	}
}

func (s *Screen) setPrivateMode(mode string, final byte) {
	if mode == "47" || mode == "1047" || mode == "1049" {
		s.fullScreen, s.alternate = final == 'h', nil
	}
	if initial, known := privateModes[mode]; known {
		s.sequence = []byte("\x1b[?" + mode + string(final))
		s.setMode("\x1b[?" + mode + string(initial))
	}
}

// setMode records the current sequence as the setting that reset takes back.
func (s *Screen) setMode(reset string) {
	if string(s.sequence) == reset {
		delete(s.modes, reset)
		return
	}
	if s.modes == nil {
		s.modes = map[string]string{}
	}
	s.modes[reset] = string(s.sequence)
}

func (s *Screen) draw(data []byte) {
	drawing := &s.main
	if s.fullScreen {
		drawing = &s.alternate
	}
	*drawing = append(*drawing, data...)
	if len(*drawing) <= 2*kept { // seldom, so that each byte is copied about once
		return
	}
	recent := (*drawing)[len(*drawing)-kept:]
	clean := max(bytes.IndexAny(recent, "\n\x1b"), 0) // not inside a character or a sequence
	*drawing = append((*drawing)[:0], recent[clean:]...)
}

// FullScreen reports whether a program such as vim has the alternate screen.
// Such a program draws itself anew when the terminal's size changes.
func (s *Screen) FullScreen() bool { return s.fullScreen }

// Replay returns what brings a fresh terminal to this state, so that the
// program's further output can follow.
func (s *Screen) Replay() []byte {
	replay := slices.Clone(s.main)
	if s.fullScreen {
		replay = slices.Concat(replay, []byte(enterAlternate), s.alternate)
	}
	for _, reset := range slices.Sorted(maps.Keys(s.modes)) {
		replay = append(replay, s.modes[reset]...)
	}
	return append(replay, s.unfinished()...)
}

// Resume returns what goes on where the program was, after a line of someone
// else's: its last line, such as a prompt, unless it is full-screen.
func (s *Screen) Resume() []byte {
	if s.fullScreen {
		return slices.Clone(s.unfinished())
	}
	return slices.Concat(s.main[bytes.LastIndexByte(s.main, '\n')+1:], s.unfinished())
}

func (s *Screen) unfinished() []byte {
	if s.state == inText {
		return nil
	}
	return s.sequence
}

// Leave returns what gives a terminal in this state back to a local shell.
func (s *Screen) Leave() []byte {
	text := "\x1b[m" + strings.Join(slices.Sorted(maps.Keys(s.modes)), "")
	if s.fullScreen {
		text += "\x1b[r" + leaveAlternate
	}
	return []byte(text)
}

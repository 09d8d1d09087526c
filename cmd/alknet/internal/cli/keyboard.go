package cli

import (
	"errors"
	"io"
)

// errLeft is the cause of a session that the user left with the keys for that.
var errLeft = errors.New("left by the user")

// keyboard passes on what is typed, and watches for ssh's way to leave: ~ and a
// full stop at the start of a line. ~~ there types one ~. Those keys reach us
// unchanged whatever mode a remote program has put the terminal in.
type keyboard struct {
	terminal io.Reader
	leave    func()

	midLine bool
	tilde   bool // one is held back until the next key
	ready   []byte
}

func newKeyboard(terminal io.Reader, leave func()) *keyboard {
	return &keyboard{terminal: terminal, leave: leave}
}

func (k *keyboard) Read(p []byte) (int, error) {
	for len(k.ready) == 0 {
		n, err := k.terminal.Read(p)
		for _, key := range p[:n] {
			if k.tilde && key == '.' {
				k.leave()
				return 0, errLeft
			}
			k.press(key)
		}
		if err != nil && len(k.ready) == 0 {
			return 0, err
		}
	}
	n := copy(p, k.ready)
	k.ready = k.ready[n:]
	return n, nil
}

func (k *keyboard) press(key byte) {
	if key == '~' && !k.midLine && !k.tilde {
		k.tilde = true
		return
	}
	if k.tilde && key != '~' {
		k.ready = append(k.ready, '~')
	}
	k.ready = append(k.ready, key)
	k.tilde, k.midLine = false, key != '\r' && key != '\n'
}

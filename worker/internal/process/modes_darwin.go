package process

import "golang.org/x/sys/unix"

type modeFlags = uint64

const (
	getModesRequest   = unix.TIOCGETA
	setModesRequest   = unix.TIOCSETA
	disabledCharacter = 0xff
)

package process

import "golang.org/x/sys/unix"

type modeFlags = uint32

const (
	getModesRequest   = unix.TCGETS
	setModesRequest   = unix.TCSETS
	disabledCharacter = 0
)

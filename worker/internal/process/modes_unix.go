//go:build linux || darwin

package process

import "golang.org/x/sys/unix"

// The settings of a terminal, by their names in RFC 4254 and RFC 8160. Those of
// serial lines mean nothing to a pseudo-terminal, and are left out.
var (
	characters = map[string]int{
		"VINTR": unix.VINTR, "VQUIT": unix.VQUIT, "VERASE": unix.VERASE, "VKILL": unix.VKILL, "VEOF": unix.VEOF,
		"VEOL": unix.VEOL, "VEOL2": unix.VEOL2, "VSTART": unix.VSTART, "VSTOP": unix.VSTOP, "VSUSP": unix.VSUSP,
		"VREPRINT": unix.VREPRINT, "VWERASE": unix.VWERASE, "VLNEXT": unix.VLNEXT, "VDISCARD": unix.VDISCARD,
	}
	inputFlags = map[string]modeFlags{
		"IGNPAR": unix.IGNPAR, "PARMRK": unix.PARMRK, "INPCK": unix.INPCK, "ISTRIP": unix.ISTRIP, "INLCR": unix.INLCR, "IGNCR": unix.IGNCR,
		"ICRNL": unix.ICRNL, "IXON": unix.IXON, "IXANY": unix.IXANY, "IXOFF": unix.IXOFF, "IMAXBEL": unix.IMAXBEL, "IUTF8": unix.IUTF8,
	}
	localFlags = map[string]modeFlags{
		"ISIG": unix.ISIG, "ICANON": unix.ICANON, "ECHO": unix.ECHO, "ECHOE": unix.ECHOE, "ECHOK": unix.ECHOK, "ECHONL": unix.ECHONL,
		"NOFLSH": unix.NOFLSH, "TOSTOP": unix.TOSTOP, "IEXTEN": unix.IEXTEN, "ECHOCTL": unix.ECHOCTL, "ECHOKE": unix.ECHOKE, "PENDIN": unix.PENDIN,
	}
	outputFlags = map[string]modeFlags{
		"OPOST": unix.OPOST, "ONLCR": unix.ONLCR, "OCRNL": unix.OCRNL, "ONOCR": unix.ONOCR, "ONLRET": unix.ONLRET,
	}
)

// noCharacter is how SSH says that a function has no key.
const noCharacter = 255

// setModes prepares a new terminal. Text is taken to be UTF-8 unless modes say
// otherwise, so that a backspace erases a whole character.
func setModes(fd int, modes map[string]int) error {
	settings, err := unix.IoctlGetTermios(fd, getModesRequest)
	if err != nil {
		return err
	}
	settings.Iflag |= unix.IUTF8
	for name, value := range modes {
		if index, known := characters[name]; known {
			settings.Cc[index] = byte(value)
			if value >= noCharacter {
				settings.Cc[index] = disabledCharacter
			}
		}
		setFlag(&settings.Iflag, inputFlags[name], value != 0)
		setFlag(&settings.Lflag, localFlags[name], value != 0)
		setFlag(&settings.Oflag, outputFlags[name], value != 0)
	}
	return unix.IoctlSetTermios(fd, setModesRequest, settings)
}

func setFlag(flags *modeFlags, flag modeFlags, on bool) {
	*flags &^= flag
	if on {
		*flags |= flag
	}
}

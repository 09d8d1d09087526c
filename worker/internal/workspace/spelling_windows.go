package workspace

import (
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/sys/windows"
)

// checkSpelling refuses a name that Windows takes for another one, since a secret is
// known by its name. Windows drops a final dot or space, and gives long names a short twin.
func (r *Root) checkSpelling(name string) error {
	base := path.Base(name)
	if name != "." && strings.TrimRight(base, ". ") != base {
		return Invalid("%q: on Windows a name cannot end with a dot or a space", name)
	}
	if !strings.Contains(base, "~") {
		return nil
	}
	if long := longName(r.Abs(name)); long != "" && !strings.EqualFold(long, base) {
		return Invalid("%q is the short form of another name: use the full one, which /fs/list shows", name)
	}
	return nil
}

// longName returns the full form of a path's last element, or "" if there is no such file.
func longName(absolute string) string {
	const maxLength = 1 << 15
	// Without this prefix, a path of over 260 characters would count as absent.
	if share, remote := strings.CutPrefix(absolute, `\\`); remote {
		absolute = `UNC\` + share
	}
	short, err := windows.UTF16PtrFromString(`\\?\` + absolute)
	if err != nil {
		return ""
	}
	long := make([]uint16, maxLength)
	if _, err := windows.GetLongPathName(short, &long[0], maxLength); err != nil {
		return ""
	}
	return filepath.Base(windows.UTF16ToString(long))
}

package state

import "os"

// stampsShowEveryWrite is false since a copy may keep both size and time.
const stampsShowEveryWrite = false

// stampOf follows a symbolic link, and says that it is one even if that fails.
func stampOf(path string) (stamp, error) {
	info, err := os.Lstat(path)
	isLink := err == nil && info.Mode()&os.ModeSymlink != 0
	if isLink {
		info, err = os.Stat(path)
	}
	if err != nil {
		return stamp{isLink: isLink}, err
	}
	return stamp{size: info.Size(), modified: info.ModTime().UnixNano(), isLink: isLink}, nil
}

package textfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Replace writes a file that only its owner can read. Whoever reads it, even
// after a crash, sees the old content or the new.
func Replace(path string, data []byte) error { return write(path, data, os.Rename) }

// ReplaceWith is [Replace], and lets prepare work on the new file before it gets its name.
func ReplaceWith(path string, data []byte, prepare func(temporary string) error) error {
	return write(path, data, func(temporary, path string) error {
		if err := prepare(temporary); err != nil {
			return err
		}
		return os.Rename(temporary, path)
	})
}

// Create is [Replace] for a new file. It fails with [os.ErrExist] if there is
// one, also when two processes race.
func Create(path string, data []byte) error { return write(path, data, linkNew) }

func linkNew(temporary, path string) error {
	err := os.Link(temporary, path)
	if err == nil || errors.Is(err, os.ErrExist) {
		return err
	}
	// Some file systems have no hard links: claim the name, then fill it.
	claim, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(claim.Close(), os.Rename(temporary, path))
}

func write(path string, data []byte, publish func(temporary, path string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".writing-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := publish(file.Name(), path); err != nil {
		return err
	}
	SyncDir(filepath.Dir(path))
	return nil
}

// SyncDir makes a new or removed name in dir outlast a power cut, on the
// systems that can.
func SyncDir(dir string) {
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}

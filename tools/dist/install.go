package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func install(version, platform, prefix, destdir string) error {
	prefix, err := absolute(prefix)
	if err != nil {
		return err
	}
	top := filepath.Join(destdir, prefix)
	r, err := build(version, platform, prefix)
	if err != nil {
		return err
	}
	for _, f := range r.files {
		err := replace(filepath.Join(top, f.name), f.content, f.mode)
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%w\nInstall for yourself with PREFIX=~/.local, or run: sudo env PATH=\"$PATH\" make install", err)
		}
		if err != nil {
			return err
		}
	}
	binaries := filepath.Join(top, "bin")
	fmt.Printf("Installed alknet, alknet-head and alknet-worker %s in %s.\n", version, binaries)
	if destdir == "" && !slices.Contains(filepath.SplitList(os.Getenv("PATH")), binaries) {
		fmt.Println("Add that folder to your PATH.")
	}
	return nil
}

// absolute also expands the ~ of PREFIX=~/.local, which only some shells do.
func absolute(prefix string) (string, error) {
	if prefix == "" {
		return "", errors.New("PREFIX is empty: give a folder, such as PREFIX=~/.local")
	}
	if prefix == "~" || strings.HasPrefix(prefix, "~/") {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		prefix = home + prefix[1:]
	}
	return filepath.Abs(prefix)
}

// replace renames a new file into place, which works on a binary that is running.
func replace(name string, content []byte, mode fs.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	temporary, err := os.CreateTemp(filepath.Dir(name), ".alknet-*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(content)
	if err := errors.Join(err, temporary.Chmod(mode), temporary.Close()); err != nil {
		return err
	}
	return os.Rename(temporary.Name(), name)
}

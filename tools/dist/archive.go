package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// writeArchives writes an archive for each platform, and SHA256SUMS for them all.
func writeArchives(version string, platforms []string, folder string) error {
	var checksums []byte
	modified := commitTime()
	for _, platform := range platforms {
		r, err := build(version, platform, defaultPrefix)
		if err != nil {
			return err
		}
		top := strings.Join([]string{"alknet", version, r.system, r.architecture}, "-")
		name, pack := top+".tar.gz", packTar
		if r.system == "windows" {
			name, pack = top+".zip", packZip
		}
		var archive bytes.Buffer
		if err := pack(&archive, top, r.files, modified); err != nil {
			return err
		}
		if err := replace(filepath.Join(folder, name), archive.Bytes(), 0o644); err != nil {
			return err
		}
		checksums = fmt.Appendf(checksums, "%x  %s\n", sha256.Sum256(archive.Bytes()), name)
		fmt.Println(filepath.Join(folder, name))
	}
	return replace(filepath.Join(folder, "SHA256SUMS"), checksums, 0o644)
}

// commitTime dates the files, so that one commit always gives the same archives.
// Outside a git checkout it is now.
func commitTime() time.Time {
	output, _ := exec.Command("git", "log", "-1", "--format=%ct").Output()
	seconds, err := strconv.ParseInt(strings.TrimSpace(string(output)), 10, 64)
	if err != nil {
		seconds = time.Now().Unix()
	}
	return time.Unix(seconds, 0).UTC()
}

// packTar writes no entries for folders, so unpacking over /usr/local leaves
// the owners and modes of its own alone.
func packTar(out io.Writer, top string, files []file, modified time.Time) error {
	compressed := gzip.NewWriter(out)
	archive := tar.NewWriter(compressed)
	for _, f := range files {
		header := &tar.Header{Name: top + "/" + f.name, Mode: int64(f.mode), Size: int64(len(f.content)), ModTime: modified}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(f.content); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

func packZip(out io.Writer, top string, files []file, modified time.Time) error {
	archive := zip.NewWriter(out)
	for _, f := range files {
		header := &zip.FileHeader{Name: top + "/" + f.name, Method: zip.Deflate, Modified: modified}
		header.SetMode(f.mode)
		entry, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if _, err := entry.Write(f.content); err != nil {
			return err
		}
	}
	return archive.Close()
}

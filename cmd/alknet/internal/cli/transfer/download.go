package transfer

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io/fs"
	"os"
	"path"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// download is a pendingFile on this machine.
type download struct {
	root      *os.Root
	entry     api.Entry
	mode      fs.FileMode
	temporary string
	file      *os.File
	hash      hash.Hash
}

// temporaryName is beside name, so that a rename is atomic, and does not grow
// with it, so that the longest name can be copied.
func temporaryName(name string) string {
	return path.Join(path.Dir(name), ".alknet-"+rand.Text()[:12]+".part")
}

func newDownload(root *os.Root, entry api.Entry) (pendingFile, error) {
	if entry.Mode == "" {
		existing, err := root.Stat(entry.Path)
		if err != nil {
			return nil, err
		}
		entry.Mode = formatMode(existing.Mode())
	}
	mode, err := permissions(entry.Mode)
	if err != nil {
		return nil, err
	}
	d := &download{root: root, entry: entry, mode: mode, temporary: temporaryName(entry.Path), hash: sha256.New()}
	if d.file, err = root.OpenFile(d.temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *download) write(chunk []byte) error {
	d.hash.Write(chunk)
	_, err := d.file.Write(chunk)
	return err
}

func (d *download) commit(checksum string) error {
	if arrived := hex.EncodeToString(d.hash.Sum(nil)); arrived != checksum {
		return callproto.Errorf(api.CodeChecksumMismatch, "what arrived has the SHA-256 %s, not %.64s; copy it again", arrived, checksum)
	}
	if err := errors.Join(d.file.Chmod(d.mode), d.file.Sync(), d.file.Close()); err != nil {
		return err
	}
	if err := d.root.Chtimes(d.temporary, time.Time{}, d.entry.Modified); err != nil {
		return err
	}
	return d.root.Rename(d.temporary, d.entry.Path)
}

func (d *download) abort() {
	_ = d.file.Close()
	_ = d.root.Remove(d.temporary)
}

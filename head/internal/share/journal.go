package share

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/alknet-go/alknet/internal/textfile"
)

// format is the version of a journal's lines and of the bucket's values.
const format = 1

// journal remembers which version each file in the folder is, and which names are
// revoked. That is how a head tells a change of its operator's from a file that is
// merely out of date. On disk it is a line of JSON for each change; the last counts.
//
// A line is written after its file. If a crash loses it, the file passes for a
// rival of the cluster's version, which gives nobody more access.
type journal struct {
	path  string
	notes map[string]note
	// unwritten is the lines since the last flush. lines counts those on disk.
	unwritten []note
	lines     int
	// written is the file as the last flush left it, or nil if it must be written anew.
	written os.FileInfo
}

// note is a version with a digest in place of its file.
type note struct {
	Format   int               `json:"format"`
	Name     string            `json:"name"`
	Clock    map[string]uint64 `json:"clock"`
	Digest   string            `json:"digest"`
	Receipts []string          `json:"receipts,omitempty"`
}

// digest is "" for no file.
func digest(file []byte) string {
	if file == nil {
		return ""
	}
	sum := sha256.Sum256(file)
	return hex.EncodeToString(sum[:])
}

func openJournal(path string) (*journal, error) {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	j := &journal{path: path, notes: map[string]note{}}
	for line := range bytes.Lines(data) {
		var n note
		if json.Unmarshal(line, &n) != nil {
			continue // a crash cut it short
		}
		if n.Format != format {
			return nil, fmt.Errorf("%s has format %d, and this program reads format %d: use the release that wrote it", path, n.Format, format)
		}
		j.notes[n.Name] = n
	}
	return j, j.rewrite()
}

func (j *journal) put(name string, v version) {
	j.notes[name] = note{Format: format, Name: name, Clock: v.Clock, Digest: digest(v.File), Receipts: v.Receipts}
	j.unwritten = append(j.unwritten, j.notes[name])
}

// flush appends what is new. It writes the file anew if that has been replaced, or
// is mostly lines that no longer count.
func (j *journal) flush() error {
	if len(j.unwritten) == 0 {
		return nil
	}
	found, _ := os.Stat(j.path)
	if !os.SameFile(found, j.written) || j.lines > 2*len(j.notes)+1000 {
		return j.rewrite()
	}
	file, err := os.OpenFile(j.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(encodeNotes(j.unwritten))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		j.written = nil
		return err
	}
	j.lines += len(j.unwritten)
	j.unwritten = nil
	return nil
}

func (j *journal) rewrite() error {
	all := make([]note, 0, len(j.notes))
	for _, n := range j.notes {
		all = append(all, n)
	}
	if err := textfile.Replace(j.path, encodeNotes(all)); err != nil {
		return err
	}
	j.written, _ = os.Stat(j.path)
	j.lines, j.unwritten = len(all), nil
	return nil
}

func encodeNotes(notes []note) []byte {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, n := range notes {
		_ = encoder.Encode(n) // every field can be encoded
	}
	return lines.Bytes()
}

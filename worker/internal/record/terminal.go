package record

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/charset"
)

// unsafeInName is what an identity may hold and a file's name may not.
var unsafeInName = regexp.MustCompile(`[^\w@-]`)

// header is the first line of an asciicast v2 file.
type header struct {
	Version   int    `json:"version"`
	Width     int    `json:"width"`
	Height    int    `json:"height"`
	Timestamp int64  `json:"timestamp"`
	Command   string `json:"command"`
	Title     string `json:"title"`
}

// Terminal is the recording of one terminal. It is safe for concurrent use, and a nil
// one records nothing.
type Terminal struct {
	folder *Folder
	name   string // of its files, without their endings

	header  header
	part    *part
	parts   int
	started time.Time // of the part
	held    []byte    // the start of a character
	closed  bool
	failure error
}

// Begin makes the first file of a terminal that is about to start. It returns nil for a nil Folder.
func (f *Folder) Begin(identity string, argv []string, size api.Terminal) (*Terminal, error) {
	if f == nil {
		return nil, nil
	}
	owner := unsafeInName.ReplaceAllString(cmp.Or(identity, "unknown"), "_")
	t := &Terminal{
		folder: f,
		name:   fmt.Sprintf("%s.%.100s.%.8s", time.Now().UTC().Format("20060102T150405Z"), owner, strings.ToLower(rand.Text())),
		header: header{Version: 2, Width: size.Cols, Height: size.Rows, Command: fmt.Sprintf("%.4096s", strings.Join(argv, " ")), Title: identity},
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if err := t.nextPartLocked(); err != nil {
		t.failLocked(err)
		t.discardLocked()
		return nil, err
	}
	return t, nil
}

func (t *Terminal) nextPartLocked() error {
	if t.part != nil {
		t.part.close()
	}
	t.parts++
	name := t.name + ".cast"
	if t.parts > 1 {
		name = fmt.Sprintf("%s.part%05d.cast", t.name, t.parts)
	}
	file, err := os.OpenFile(filepath.Join(t.folder.dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	t.part, t.started = t.folder.addLocked(name), time.Now()
	t.part.file, t.header.Timestamp = file, t.started.Unix()
	line, _ := json.Marshal(t.header) // every field can be encoded
	return t.writeLocked(append(line, '\n'))
}

// writeLocked is not buffered, so that a worker that is killed has recorded all that it showed.
func (t *Terminal) writeLocked(line []byte) error {
	if _, err := t.part.file.Write(line); err != nil {
		_ = t.part.file.Truncate(t.part.size - fileCost) // players refuse half a line
		return err
	}
	t.folder.growLocked(t.part, int64(len(line)))
	return t.folder.trimLocked()
}

func (t *Terminal) eventLocked(kind string, data []byte) {
	if t.closed || len(data) == 0 {
		return
	}
	var err error
	if t.part.size >= t.folder.partSize {
		err = t.nextPartLocked()
	}
	for err == nil && t.part.file == nil { // it was removed to make room
		err = t.nextPartLocked()
	}
	if err == nil {
		line := fmt.Appendf(nil, "[%.6f, %q, ", time.Since(t.started).Seconds(), kind)
		err = t.writeLocked(append(jsonscan.AppendQuoted(line, data), "]\n"...))
	}
	if err != nil {
		t.failLocked(err)
	}
}

func (t *Terminal) failLocked(err error) {
	t.failure, t.closed = err, true
	t.folder.logger.Error("a terminal cannot be recorded, so it does not run on", "identity", t.header.Title, "cause", err)
}

// Output records what the terminal shows. Bytes that are not UTF-8 become U+FFFD.
// After an error, nothing more is recorded.
func (t *Terminal) Output(data []byte) error {
	if t == nil {
		return nil
	}
	t.folder.mutex.Lock()
	defer t.folder.mutex.Unlock()
	if len(t.held) > 0 {
		data = append(t.held, data...)
	}
	whole := charset.Whole(data)
	t.held = bytes.Clone(data[whole:])
	t.eventLocked("o", data[:whole])
	return t.failure
}

// Resize records the terminal's new size.
func (t *Terminal) Resize(size api.Terminal) {
	if t == nil {
		return
	}
	t.folder.mutex.Lock()
	defer t.folder.mutex.Unlock()
	t.header.Width, t.header.Height = size.Cols, size.Rows
	t.eventLocked("r", fmt.Appendf(nil, "%dx%d", size.Cols, size.Rows))
}

// Close ends the recording.
func (t *Terminal) Close() {
	if t == nil {
		return
	}
	t.folder.mutex.Lock()
	defer t.folder.mutex.Unlock()
	t.eventLocked("o", t.held)
	t.closed = true
	t.part.close()
}

// Discard is Close for a terminal that never started.
func (t *Terminal) Discard() {
	if t == nil {
		return
	}
	t.folder.mutex.Lock()
	defer t.folder.mutex.Unlock()
	t.discardLocked()
}

// discardLocked leaves the file counted until its turn to be removed comes.
func (t *Terminal) discardLocked() {
	if t.part != nil {
		t.part.close()
		_ = os.Remove(filepath.Join(t.folder.dir, t.part.name))
	}
}

package archive

import (
	"encoding/binary"
	"encoding/json"
	"io"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

// The stream is a run of records, cut into items at any byte. A record is a kind, a
// big-endian length of four bytes, and a body of that length.
const (
	kindTree     = 'T' // JSON treeHeader
	kindEntry    = 'E' // JSON api.Entry that has no content
	kindFile     = 'F' // JSON api.Entry; then any number of kindData, and a kindChecksum or a kindFailure
	kindData     = 'D' // bytes of the file
	kindChecksum = 'S' // the SHA-256 of those bytes, in hex
	kindFailure  = 'X' // JSON api.Failure: the file is given up, or an entry is left out

	headerSize = 5
	// maxBody bounds every body but that of kindData, which is never held whole.
	maxBody = 64 << 10
)

type treeHeader struct {
	Path  string `json:"path"`
	Bytes int64  `json:"bytes"`
}

// Encoder is the [Sink] that makes a stream. Call Flush at the end.
type Encoder struct {
	send    func(item []byte) error
	pending []byte
	failure error // of send; it lasts
}

// NewEncoder returns an encoder that lends full items to send.
func NewEncoder(send func(item []byte) error) *Encoder {
	return &Encoder{send: send, pending: make([]byte, 0, streams.Chunk)}
}

// Begin implements [Sink].
func (e *Encoder) Begin(path string, bytes int64) error {
	return e.writeJSON(kindTree, treeHeader{path, bytes})
}

// Add implements [Sink]. A file that cannot be read is given up in the stream, for
// its receiver to report.
func (e *Encoder) Add(entry api.Entry, content Content) error {
	if content == nil {
		return e.writeJSON(kindEntry, entry)
	}
	if err := e.writeJSON(kindFile, entry); err != nil {
		return err
	}
	checksum, err := content(func(chunk []byte) error { return e.writeRecord(kindData, chunk) })
	switch {
	case e.failure != nil:
		return e.failure
	case err == nil:
		return e.writeRecord(kindChecksum, []byte(checksum))
	case IsFatal(err):
		return err
	}
	return e.Skip(entry.Path, err)
}

// Skip implements [Sink].
func (e *Encoder) Skip(name string, err error) error {
	return e.writeJSON(kindFailure, FailureOf(name, err))
}

// Flush sends what does not yet fill an item.
func (e *Encoder) Flush() error {
	e.sendItem(e.pending)
	e.pending = e.pending[:0]
	return e.failure
}

func (e *Encoder) sendItem(item []byte) {
	if len(item) == 0 || e.failure != nil {
		return
	}
	if err := e.send(item); err != nil {
		e.failure = halted{err}
	}
}

func (e *Encoder) writeJSON(kind byte, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return e.writeRecord(kind, body)
}

func (e *Encoder) writeRecord(kind byte, body []byte) error {
	header := [headerSize]byte{kind}
	binary.BigEndian.PutUint32(header[1:], uint32(len(body)))
	e.write(header[:])
	// Whole items go as they are, which spares a copy and keeps the receiver's writes aligned.
	for len(body) >= streams.Chunk && e.Flush() == nil {
		e.sendItem(body[:streams.Chunk])
		body = body[streams.Chunk:]
	}
	e.write(body)
	return e.failure
}

func (e *Encoder) write(data []byte) {
	for len(data) > 0 && e.failure == nil {
		n := min(len(data), cap(e.pending)-len(e.pending))
		e.pending = append(e.pending, data[:n]...)
		data = data[n:]
		if len(e.pending) == cap(e.pending) {
			_ = e.Flush() // the failure lasts
		}
	}
}

// Decode gives the trees in a stream to sink. receive returns the next item, and
// io.EOF only at the stream's true end.
func Decode(receive func() ([]byte, error), sink Sink) error {
	d := decoder{receive: receive}
	for begun := false; ; begun = true {
		if err := d.fill(); err == io.EOF { //nolint:errorlint // a cut-off may wrap an EOF
			return nil
		} else if err != nil {
			return err
		}
		kind, length, err := d.header()
		if err == nil && !begun && kind != kindTree {
			err = malformed("it does not begin with a tree")
		}
		if err == nil {
			err = d.deliver(kind, length, sink)
		}
		if err != nil {
			return err
		}
	}
}

type decoder struct {
	receive func() ([]byte, error)
	unread  []byte // of the latest item
	body    []byte // is used again for each record
	failure error  // of the stream; it lasts
}

func malformed(format string, args ...any) error {
	return halted{callproto.Errorf(callproto.CodeInvalidInput, "the archive is malformed: "+format, args...)}
}

func (d *decoder) deliver(kind byte, length int, sink Sink) error {
	switch kind {
	case kindTree:
		var tree treeHeader
		if err := d.readJSON(length, &tree); err != nil {
			return err
		}
		return sink.Begin(tree.Path, tree.Bytes)
	case kindFailure:
		var failure api.Failure
		if err := d.readJSON(length, &failure); err != nil {
			return err
		}
		return sink.Skip(failure.Path, ErrorOf(failure))
	case kindEntry, kindFile:
		var entry api.Entry
		if err := d.readJSON(length, &entry); err != nil {
			return err
		}
		if kind == kindEntry {
			return sink.Add(entry, nil)
		}
		return d.deliverFile(entry, sink)
	}
	return malformed("a record of kind %q is out of place", kind)
}

func (d *decoder) deliverFile(entry api.Entry, sink Sink) error {
	read := false
	content := func(take func([]byte) error) (string, error) {
		read = true
		return d.readContent(take)
	}
	if err := sink.Add(entry, content); err != nil {
		return err
	}
	if !read {
		_, _ = content(func([]byte) error { return nil }) // only the stream's own failure matters
	}
	return d.failure
}

// readContent reads to the file's end even if take refuses a part, since the next
// entry comes after that.
func (d *decoder) readContent(take func([]byte) error) (string, error) {
	var refusal error
	offer := func(part []byte) {
		if refusal == nil {
			refusal = take(part)
		}
	}
	for d.failure == nil && !IsFatal(refusal) {
		kind, length, err := d.header()
		switch {
		case err != nil:
		case kind == kindData:
			err = d.read(length, offer)
		case kind == kindChecksum:
			err = d.readBody(length)
			if err == nil {
				return string(d.body), refusal
			}
		case kind == kindFailure:
			var failure api.Failure
			err = d.readJSON(length, &failure)
			if err == nil {
				return "", ErrorOf(failure)
			}
		default:
			err = malformed("a file has no end")
		}
		d.failure = err
	}
	if d.failure == nil {
		d.failure = refusal
	}
	return "", d.failure
}

func (d *decoder) header() (kind byte, length int, err error) {
	if err := d.readBody(headerSize); err != nil {
		return 0, 0, err
	}
	const maxLength = 1 << 30 // an int holds it on every system
	size := binary.BigEndian.Uint32(d.body[1:])
	if size > maxLength {
		return 0, 0, malformed("a record has %d bytes", size)
	}
	return d.body[0], int(size), nil
}

func (d *decoder) readJSON(length int, value any) error {
	if err := d.readBody(length); err != nil {
		return err
	}
	if err := json.Unmarshal(d.body, value); err != nil {
		return malformed("%v", err)
	}
	return nil
}

func (d *decoder) readBody(length int) error {
	if length > maxBody {
		return malformed("a record that is not data has %d bytes", length)
	}
	d.body = d.body[:0]
	return d.read(length, func(part []byte) { d.body = append(d.body, part...) })
}

// read lends the next length bytes to take, in the parts in which they arrive.
func (d *decoder) read(length int, take func([]byte)) error {
	for length > 0 {
		if err := d.fill(); err == io.EOF { //nolint:errorlint // a cut-off may wrap an EOF
			return malformed("it ends inside a record or a file")
		} else if err != nil {
			return halted{err}
		}
		n := min(length, len(d.unread))
		take(d.unread[:n])
		d.unread = d.unread[n:]
		length -= n
	}
	return nil
}

func (d *decoder) fill() (err error) {
	for len(d.unread) == 0 && err == nil {
		d.unread, err = d.receive()
	}
	return err
}

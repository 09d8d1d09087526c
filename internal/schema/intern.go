package schema

import (
	"bytes"
	"crypto/sha256"
	"runtime"
	"sync"
	"weak"
)

// A Document is the process's one copy of a schema's text, and of what that
// compiles to. A fleet mostly registers the same schemas.
type Document struct {
	text []byte

	once     sync.Once
	compiled *Schema
	err      error
}

type digest = [sha256.Size]byte

// interned maps the digest of a text to a weak.Pointer[Document].
var interned sync.Map

// Intern returns the same Document for equal texts, for as long as anyone holds
// it or its Schema. It does not keep text.
func Intern(text []byte) *Document {
	key := sha256.Sum256(text)
	for {
		if entry, found := interned.Load(key); found {
			if known := entry.(weak.Pointer[Document]).Value(); known != nil {
				return known
			}
			interned.CompareAndDelete(key, entry) // collected, but not yet cleaned up
		}
		fresh := &Document{text: bytes.Clone(text)}
		pointer := weak.Make(fresh)
		if _, taken := interned.LoadOrStore(key, pointer); !taken {
			runtime.AddCleanup(fresh, func(key digest) { interned.CompareAndDelete(key, pointer) }, key)
			return fresh
		}
	}
}

// Text returns the document's text, which is shared and must not be changed.
func (d *Document) Text() []byte { return d.text }

// Compile returns the schema that d describes, or nil if it accepts everything.
// Only the first call does the work.
func (d *Document) Compile() (*Schema, error) {
	d.once.Do(func() {
		switch string(bytes.TrimSpace(d.text)) {
		case "", "null", "true", "{}":
			return
		}
		d.compiled, d.err = compile(d.text)
		if d.compiled != nil {
			d.compiled.document = d
		}
	})
	return d.compiled, d.err
}

// Compile interns text and compiles it.
func Compile(text []byte) (*Schema, error) { return Intern(text).Compile() }

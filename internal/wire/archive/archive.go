// Package archive is the engine of `alknet cp`, at both of its ends. A [Packer] reads a
// tree into a [Sink], and an [Unpacker] is the Sink that writes it to a disk.
// An [Encoder] and [Decode] carry it from one to the other as a stream of bytes.
package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/errno"
)

// Top is the name of a tree's first entry: the file or folder that is the tree itself.
const Top = "."

// A Sink takes trees, one after another. An error from any method ends the copy.
type Sink interface {
	// Begin starts a tree whose files hold about so many bytes.
	Begin(path string, bytes int64) error
	// Add takes an entry, whose Path is relative to the tree. A folder is followed at
	// once by all that it holds. content is nil except for a file that is sent whole,
	// and may be called once, before Add returns.
	Add(entry api.Entry, content Content) error
	// Skip is told of an entry that the source cannot give. name is empty if only err knows it.
	Skip(name string, err error) error
}

// Content lends a file's bytes to take, chunk by chunk, and returns the SHA-256 (hex)
// that its source says they have.
type Content func(take func([]byte) error) (checksum string, err error)

// halted marks a failure of the stream itself, as opposed to one of a file in it.
type halted struct{ error }

func (h halted) Unwrap() error { return h.error }

// IsFatal reports whether every further entry would meet err too.
func IsFatal(err error) bool {
	fatal := []callproto.Code{
		callproto.CodeUnavailable, callproto.CodeUnauthenticated, callproto.CodeForbidden, callproto.CodeNotFound,
		callproto.CodeAborted, callproto.CodeOverloaded, api.CodeNoSpace,
	}
	return errors.As(err, &halted{}) || slices.Contains(fatal, callproto.CodeOf(err)) ||
		errors.Is(err, context.Canceled) || errno.Is(err, syscall.ENOSPC) || errno.Is(err, syscall.EDQUOT)
}

// Describe returns the entry for a file, without the Target of a link.
func Describe(name string, info fs.FileInfo) api.Entry {
	entry := api.Entry{Path: name, Type: api.TypeOther, Mode: FormatMode(info.Mode()), Modified: info.ModTime().UTC()}
	if year := entry.Modified.Year(); year < 0 || year > 9999 { // RFC 3339 cannot say it
		entry.Modified = time.Time{}
	}
	switch {
	case info.Mode().IsRegular():
		entry.Type, entry.Size = api.TypeFile, info.Size()
	case info.IsDir():
		entry.Type = api.TypeDirectory
	case info.Mode()&fs.ModeSymlink != 0:
		entry.Type = api.TypeSymlink
	}
	return entry
}

// FormatMode returns the permission bits in octal.
func FormatMode(mode fs.FileMode) api.Mode { return api.Mode(fmt.Sprintf("%03o", uint32(mode.Perm()))) }

// ModeOfCopy returns the permission bits for a copy of entry. Setuid and the like
// must not cross machines, and a folder that its owner cannot write could not be filled.
func ModeOfCopy(entry api.Entry) (fs.FileMode, error) {
	bits, err := strconv.ParseUint(string(entry.Mode), 8, 32)
	if err != nil {
		return 0, callproto.Errorf(callproto.CodeInvalidInput, "its mode %.20q is not octal", entry.Mode)
	}
	if entry.Type == api.TypeDirectory {
		bits |= 0o700
	}
	return fs.FileMode(bits).Perm(), nil
}

// CheckReplaceable refuses to put one type of entry in the place of another.
// destination is empty if nothing is there.
func CheckReplaceable(source, destination api.EntryType) error {
	switch {
	case source != api.TypeFile && source != api.TypeDirectory && source != api.TypeSymlink:
		return callproto.Errorf(api.CodeNotAFile, "it is not a regular file, a folder or a link")
	case destination == api.TypeOther:
		return callproto.Errorf(api.CodeNotAFile, "its destination is not a regular file")
	case destination != "" && (source == api.TypeDirectory) != (destination == api.TypeDirectory):
		return callproto.Errorf(api.CodeAlreadyExists, "it is a %s and its destination is a %s; remove that first", source, destination)
	}
	return nil
}

// FailureOf returns err as it travels.
func FailureOf(name string, err error) api.Failure {
	if coded, ok := errors.AsType[*callproto.Error](err); ok {
		return api.Failure{Path: name, Code: string(coded.Code), Message: coded.Message}
	}
	return api.Failure{Path: name, Code: api.CodeIO, Message: err.Error()}
}

// ErrorOf undoes [FailureOf].
func ErrorOf(failure api.Failure) error {
	return callproto.Errorf(callproto.Code(failure.Code), "%s", failure.Message)
}

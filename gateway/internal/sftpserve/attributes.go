package sftpserve

import (
	"fmt"
	"io/fs"
	"math"
	"path"
	"strconv"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// The flags that say which attributes follow.
const (
	hasSize     = 1
	hasOwner    = 2
	hasMode     = 4
	hasTimes    = 8
	hasExtended = 1 << 31
)

// attributes are those that a client asks for.
type attributes struct {
	api.Attributes
	permissions uint32
	setsOwner   bool
}

func (f *fields) attributes() (a attributes) {
	flags := f.uint32()
	if flags&hasSize != 0 {
		a.Size = new(f.offset())
	}
	if flags&hasOwner != 0 {
		f.uint64()
		a.setsOwner = true
	}
	if flags&hasMode != 0 {
		a.permissions = f.uint32()
		a.Mode = modeOf(a.permissions)
	}
	if flags&hasTimes != 0 {
		a.Accessed = time.Unix(int64(f.uint32()), 0).UTC()
		a.Modified = time.Unix(int64(f.uint32()), 0).UTC()
	}
	if flags&hasExtended != 0 {
		for pairs := f.uint32(); pairs > 0 && !f.short; pairs-- {
			f.bytes()
			f.bytes()
		}
	}
	return a
}

// offset reads a size or a place in a file. One that no file has stays too large.
func (f *fields) offset() int64 { return int64(min(f.uint64(), math.MaxInt64)) }

func modeOf(permissions uint32) api.Mode { return api.Mode(fmt.Sprintf("%03o", permissions&0o777)) }

// unsettable says which of the attributes no operation can set.
func (a attributes) unsettable() error {
	if a.setsOwner {
		return unsupported("a file's owner cannot be changed over SFTP: run chown in a shell")
	}
	return nil
}

func permissionsOf(entry api.Entry) uint32 {
	bits, _ := strconv.ParseUint(string(entry.Mode), 8, 9) // a worker's own; anything else gives none or all
	return uint32(bits)
}

// kinds gives each kind of entry its bits in a mode, and its letter in a listing.
var kinds = map[api.EntryType]struct {
	bits   uint32
	letter string
}{
	api.TypeFile:      {0o100000, "-"},
	api.TypeDirectory: {0o040000, "d"},
	api.TypeSymlink:   {0o120000, "l"},
	api.TypeOther:     {0o010000, "p"},
}

// attributes leaves out the owner, which a worker does not tell.
func (r reply) attributes(entry api.Entry) reply {
	modified := uint32(min(max(entry.Modified.Unix(), 0), math.MaxUint32))
	r = r.uint32(hasSize | hasMode | hasTimes).uint64(uint64(entry.Size))
	return r.uint32(kinds[entry.Type].bits | permissionsOf(entry)).uint32(modified).uint32(modified)
}

// longName is the entry's line in `ls -l`, which clients show as it is.
func longName(entry api.Entry) string {
	const halfAYear = 182 * 24 * time.Hour
	layout := "Jan _2 15:04"
	if time.Since(entry.Modified).Abs() > halfAYear {
		layout = "Jan _2  2006"
	}
	return fmt.Sprintf("%s%s    1 -        -        %8d %s %s", kinds[entry.Type].letter, fs.FileMode(permissionsOf(entry)).String()[1:],
		entry.Size, entry.Modified.Local().Format(layout), path.Base(entry.Path))
}

func nameReply(name string) reply {
	return newReply(typeName).uint32(1).string(name).string(name).uint32(0)
}

package api

import "time"

// Mode is a file's permission bits in octal, such as "644".
type Mode string

// Hash is a SHA-256 in hex that a call is conditional on.
type Hash string

// Charset names the character set of a text file that is not UTF-8.
type Charset string

// ReadFileInput is the input of [OpReadFile].
type ReadFileInput struct {
	Path      string   `json:"path" jsonschema:"The file, relative to the worker's root."`
	Offset    int64    `json:"offset,omitzero" jsonschema:"First byte to read, from 0."`
	Length    int64    `json:"length,omitzero" jsonschema:"Most bytes to return. Default and maximum 8 MiB."`
	StartLine int      `json:"startLine,omitzero" jsonschema:"First line to read, from 1. Not with offset."`
	LineCount int      `json:"lineCount,omitzero" jsonschema:"Most lines to read. Not with offset."`
	Encoding  Encoding `json:"encoding,omitzero" jsonschema:"Set base64 to get base64 even for text."`
	Charset   Charset  `json:"charset,omitzero" jsonschema:"Convert to text from this character set, such as utf-16 or latin1. By default bytes are returned as they are, except that reading by lines follows a UTF-16 byte-order mark."`
}

// ReadFileOutput is the output of [OpReadFile].
type ReadFileOutput struct {
	Content    string   `json:"content"`
	Encoding   Encoding `json:"encoding" jsonschema:"base64 when asked for, or when the bytes are not UTF-8."`
	Size       int64    `json:"size" jsonschema:"Bytes in the whole file."`
	Truncated  bool     `json:"truncated" jsonschema:"The file goes on after content."`
	NextOffset int64    `json:"nextOffset,omitzero" jsonschema:"When truncated: the offset at which to go on."`
	Charset    Charset  `json:"charset,omitzero" jsonschema:"The character set that content was converted from, if any."`
	SHA256     string   `json:"sha256,omitzero" jsonschema:"Hash of the whole file, for ifSha256. Given for files up to 8 MiB."`
}

// WriteOptions are shared by the operations that replace a whole file.
type WriteOptions struct {
	Mode       Mode `json:"mode,omitzero" jsonschema:"Permission bits in octal, such as 755. By default a file keeps its mode."`
	IfSHA256   Hash `json:"ifSha256,omitzero" jsonschema:"Write only if the file's present content has this SHA-256 (hex)."`
	CreateOnly bool `json:"createOnly,omitzero" jsonschema:"Fail if the file exists."`
}

// WriteFileInput is the input of [OpWriteFile].
type WriteFileInput struct {
	Path     string   `json:"path" jsonschema:"The file, relative to the worker's root even if it begins with a slash. A leading ~ is refused. Missing folders are made."`
	Content  string   `json:"content" jsonschema:"The whole new content."`
	Encoding Encoding `json:"encoding,omitzero" jsonschema:"How content is encoded. Default utf8."`
	WriteOptions
}

// Written describes a file that was just written.
type Written struct {
	Size     int64  `json:"size"`
	SHA256   string `json:"sha256" jsonschema:"Hash of the new content, for the next ifSha256."`
	InPlace  bool   `json:"inPlace,omitzero" jsonschema:"The file could not be replaced in one step, so it was overwritten: a reader may have seen it half written."`
	RealPath string `json:"realPath,omitzero" jsonschema:"If the path was absolute: where the file is for a shell on that machine."`
}

// Placed is the output of an operation that makes or moves an entry.
type Placed struct {
	RealPath string `json:"realPath,omitzero" jsonschema:"If the path was absolute: where the entry is for a shell on that machine."`
}

// EditInput is the input of [OpEdit].
type EditInput struct {
	Path     string  `json:"path" jsonschema:"The file, relative to the worker's root."`
	OldText  string  `json:"oldText" jsonschema:"The exact text to replace, whitespace included. LF also matches CRLF."`
	NewText  string  `json:"newText" jsonschema:"What to put in its place. Line endings follow the file's."`
	All      bool    `json:"all,omitzero" jsonschema:"Replace every occurrence. Otherwise oldText must occur exactly once."`
	IfSHA256 Hash    `json:"ifSha256,omitzero" jsonschema:"Edit only if the file's present content has this SHA-256 (hex)."`
	Charset  Charset `json:"charset,omitzero" jsonschema:"The file's character set, such as latin1. UTF-8, and UTF-16 with a byte-order mark, need none."`
}

// EditOutput is the output of [OpEdit].
type EditOutput struct {
	Replacements int `json:"replacements"`
	Written
}

// EntryType is the kind of an [Entry].
type EntryType string

// The kinds of entry.
const (
	TypeFile      EntryType = "file"
	TypeDirectory EntryType = "directory"
	TypeSymlink   EntryType = "symlink"
	TypeOther     EntryType = "other"
)

// Entry describes a file, folder or link.
type Entry struct {
	Path     string    `json:"path" jsonschema:"Relative to the worker's root, with forward slashes. The root itself is a dot."`
	Type     EntryType `json:"type"`
	Size     int64     `json:"size" jsonschema:"Bytes; 0 for anything but a file."`
	Mode     Mode      `json:"mode" jsonschema:"Permission bits in octal."`
	Modified time.Time `json:"modified"`
	Target   string    `json:"target,omitzero" jsonschema:"Where a symbolic link points."`
	SHA256   string    `json:"sha256,omitzero" jsonschema:"Hash of the content, when asked for."`
}

// StatInput is the input of [OpStat].
type StatInput struct {
	Path     string `json:"path" jsonschema:"Relative to the worker's root."`
	NoFollow bool   `json:"noFollow,omitzero" jsonschema:"Describe a symbolic link itself, not its target."`
	Hash     bool   `json:"hash,omitzero" jsonschema:"Also compute a file's SHA-256."`
}

// ListInput is the input of [OpList].
type ListInput struct {
	Path      string `json:"path,omitzero" jsonschema:"The folder, relative to the worker's root. Default: the root."`
	Depth     int    `json:"depth,omitzero" jsonschema:"Levels to list. Default 1, or all with recursive or glob."`
	Recursive bool   `json:"recursive,omitzero" jsonschema:"List all levels."`
	Glob      string `json:"glob,omitzero" jsonschema:"Only entries that match, such as *.go or src/**/*.{js,ts}. Without a slash it matches names at any level; with one, paths below the folder."`
	Gitignore bool   `json:"gitignore,omitzero" jsonschema:"Leave out .git and what .gitignore files name."`
	Limit     int    `json:"limit,omitzero" jsonschema:"Entries in a page. Default 1000, at most 10000."`
	Cursor    string `json:"cursor,omitzero" jsonschema:"nextCursor of the previous page."`
}

// ListOutput is a page of entries: by name, a folder before its content.
type ListOutput struct {
	Entries    []Entry  `json:"entries"`
	Truncated  bool     `json:"truncated" jsonschema:"There are more pages."`
	NextCursor string   `json:"nextCursor,omitzero"`
	Skipped    []string `json:"skipped,omitzero" jsonschema:"What could not be listed, each with the reason."`
}

// WatchInput is the input of [OpWatch].
type WatchInput struct {
	Path      string `json:"path,omitzero" jsonschema:"The folder or file, relative to the worker's root. Default: the root."`
	Recursive *bool  `json:"recursive,omitzero" jsonschema:"Watch subfolders too, new ones included. Default true."`
	Glob      string `json:"glob,omitzero" jsonschema:"Only paths that match, such as *.go."`
	Gitignore bool   `json:"gitignore,omitzero" jsonschema:"Leave out .git and what .gitignore files name."`
}

// WatchType is the kind of a [WatchItem].
type WatchType string

// The kinds of watch item.
const (
	WatchReady    WatchType = "ready"
	WatchCreate   WatchType = "create"
	WatchWrite    WatchType = "write"
	WatchRemove   WatchType = "remove"
	WatchChmod    WatchType = "chmod"
	WatchOverflow WatchType = "overflow"
)

// WatchItem is an item of [OpWatch].
type WatchItem struct {
	Type WatchType `json:"type" jsonschema:"ready comes first. A rename is a remove and a create; a file replaced atomically is a write. After overflow, changes were missed: list again."`
	Path string    `json:"path"`
}

// MkdirInput is the input of [OpMkdir].
type MkdirInput struct {
	Path string `json:"path" jsonschema:"The folder, relative to the worker's root."`
	Mode Mode   `json:"mode,omitzero" jsonschema:"Permission bits in octal, set even if the folder exists."`
}

// SymlinkInput is the input of [OpSymlink].
type SymlinkInput struct {
	Path      string `json:"path" jsonschema:"The link to make, relative to the worker's root."`
	Target    string `json:"target" jsonschema:"Where it points, relative to the link's folder. Must stay inside the root."`
	Overwrite bool   `json:"overwrite,omitzero" jsonschema:"Replace a file or link at path."`
}

// MoveInput is the input of [OpMove].
type MoveInput struct {
	From      string `json:"from" jsonschema:"The file, folder or link to move."`
	To        string `json:"to" jsonschema:"Its full new path, not the folder to put it in. Missing folders are made."`
	Overwrite bool   `json:"overwrite,omitzero" jsonschema:"Replace a file at the new path."`
}

// RemoveInput is the input of [OpRemove].
type RemoveInput struct {
	Path      string `json:"path" jsonschema:"The file, folder or link. A link's target is left alone."`
	Recursive bool   `json:"recursive,omitzero" jsonschema:"Remove a folder with all that it holds."`
}

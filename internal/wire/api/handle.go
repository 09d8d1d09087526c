package api

import "time"

// The operations that treat files as a file system does, for SFTP.
const (
	OpOpenRead      = "/fs/openRead"      // OpenReadInput, stream of FileRequest -> stream of bytes and FileAnswer
	OpOpenWrite     = "/fs/openWrite"     // OpenWriteInput, stream of bytes and FileRequest -> stream of FileAnswer
	OpSetAttributes = "/fs/setAttributes" // SetAttributesInput -> Done
	OpLink          = "/fs/link"          // LinkInput -> Done
	OpVolume        = "/fs/volume"        // VolumeInput -> Volume
)

// MaxFileRead is the most that one [FileRead] returns.
const MaxFileRead = 64 << 10

// OpenReadInput is the input of [OpOpenRead].
type OpenReadInput struct {
	Path string `json:"path" jsonschema:"The file, relative to the worker's root."`
}

// OpenWriteInput is the input of [OpOpenWrite].
type OpenWriteInput struct {
	Path       string `json:"path" jsonschema:"The file, relative to the worker's root. Its folder must exist."`
	Create     bool   `json:"create,omitzero" jsonschema:"Make the file if it is missing."`
	CreateOnly bool   `json:"createOnly,omitzero" jsonschema:"Make the file, and fail if it exists."`
	Truncate   bool   `json:"truncate,omitzero" jsonschema:"Empty the file first."`
	Append     bool   `json:"append,omitzero" jsonschema:"Every write goes to the file's end."`
	Mode       Mode   `json:"mode,omitzero" jsonschema:"Permission bits in octal for a new file, less the worker's umask. Default 666."`
}

// FileRequestType is the kind of a [FileRequest].
type FileRequestType string

// The kinds of request. Each says which operation takes it.
const (
	FileStat FileRequestType = "stat" // either
	FileRead FileRequestType = "read" // OpOpenRead
	FileSeek FileRequestType = "seek" // OpOpenWrite: where the next bytes go
	FileSet  FileRequestType = "set"  // OpOpenWrite
	FileSync FileRequestType = "sync" // OpOpenWrite
)

// FileRequest is an item of an open file's input. An item of bytes is written where
// the last one ended. Each item gets one answer, in order: bytes for a read, of
// which there are none at the file's end, and otherwise a [FileAnswer].
type FileRequest struct {
	Type   FileRequestType `json:"type"`
	Offset int64           `json:"offset,omitzero"`
	Length int             `json:"length,omitzero"`
	Attributes
}

// FileAnswer also comes first, to describe the file that was opened.
type FileAnswer struct {
	File *Entry `json:"file,omitzero"`
	// Refused says why a FileSet failed. Every other failure ends the call.
	Refused *Refusal `json:"refused,omitzero"`
}

// Refusal is an error that does not end its call.
type Refusal struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Attributes are what can be changed of a file beside its content.
type Attributes struct {
	Mode     Mode      `json:"mode,omitzero" jsonschema:"Permission bits in octal."`
	Size     *int64    `json:"size,omitzero" jsonschema:"Cut the file to this many bytes, or fill it up with zeros."`
	Modified time.Time `json:"modified,omitzero" jsonschema:"The modification time."`
	Accessed time.Time `json:"accessed,omitzero" jsonschema:"The access time."`
}

// SetAttributesInput is the input of [OpSetAttributes].
type SetAttributesInput struct {
	Path string `json:"path" jsonschema:"The file or folder, relative to the worker's root. Links are followed."`
	Attributes
}

// LinkInput is the input of [OpLink].
type LinkInput struct {
	Path     string `json:"path" jsonschema:"The new name, relative to the worker's root. Its folder must exist."`
	Existing string `json:"existing" jsonschema:"The file, relative to the worker's root."`
}

// VolumeInput is the input of [OpVolume].
type VolumeInput struct {
	Path string `json:"path,omitzero" jsonschema:"Anything on the file system to measure. Default: the root."`
}

// Volume is the output of [OpVolume].
type Volume struct {
	Root  string `json:"root" jsonschema:"The real absolute path of the worker's root, with forward slashes."`
	Space *Space `json:"space,omitzero" jsonschema:"Left out where the system does not say."`
}

// Space is the size of a file system.
type Space struct {
	BlockSize       uint64 `json:"blockSize"`
	Blocks          uint64 `json:"blocks"`
	FreeBlocks      uint64 `json:"freeBlocks"`
	AvailableBlocks uint64 `json:"availableBlocks" jsonschema:"Those of the free blocks that need no privilege."`
	Files           uint64 `json:"files"`
	FreeFiles       uint64 `json:"freeFiles"`
}

// Package api is the wire contract of a worker's built-in operations: their
// names, inputs, outputs and error codes. The jsonschema tags are the
// descriptions that callers see.
package api

import (
	"encoding/base64"
	"fmt"
	"unicode/utf8"
)

// The operations, as a worker registers them. A caller puts "/NODE" in front.
const (
	OpReadFile     = "/fs/readFile"     // ReadFileInput -> ReadFileOutput
	OpWriteFile    = "/fs/writeFile"    // WriteFileInput -> Written
	OpEdit         = "/fs/edit"         // EditInput -> EditOutput
	OpStat         = "/fs/stat"         // StatInput -> Entry
	OpList         = "/fs/list"         // ListInput -> ListOutput
	OpWatch        = "/fs/watch"        // WatchInput -> stream of WatchItem
	OpMkdir        = "/fs/mkdir"        // MkdirInput -> Placed
	OpSymlink      = "/fs/symlink"      // SymlinkInput -> Placed
	OpMove         = "/fs/move"         // MoveInput -> Placed
	OpRemove       = "/fs/remove"       // RemoveInput -> Done
	OpDownload     = "/fs/download"     // DownloadInput -> stream of DownloadItem
	OpUploadBegin  = "/fs/uploadBegin"  // UploadBeginInput -> Upload
	OpUploadWrite  = "/fs/uploadWrite"  // UploadWriteInput -> Done
	OpUploadCommit = "/fs/uploadCommit" // UploadCommitInput -> Written
	OpUploadAbort  = "/fs/uploadAbort"  // Upload -> Done
	OpSearch       = "/search/query"    // SearchInput -> SearchOutput
	OpExec         = "/bash/exec"       // ExecInput -> ExecOutput
	OpSpawn        = "/bash/spawn"      // SpawnInput -> stream of SpawnItem
	OpWrite        = "/bash/write"      // WriteInput -> WriteOutput
	OpResize       = "/bash/resize"     // ResizeInput -> Done
	OpSignal       = "/bash/signal"     // SignalInput -> Done
)

// The scopes that the operations require.
const (
	ScopeRead  = "fs:read"
	ScopeWrite = "fs:write"
	ScopeExec  = "bash:exec"
)

// The error codes, beside the protocol's own. They are untyped, so they
// compare with a callproto.Code.
const (
	CodeFileNotFound     = "FILE_NOT_FOUND"
	CodeOutsideRoot      = "OUTSIDE_ROOT"
	CodePermissionDenied = "PERMISSION_DENIED"
	CodeAlreadyExists    = "ALREADY_EXISTS"
	CodeNotAFile         = "NOT_A_FILE"
	CodeNotADirectory    = "NOT_A_DIRECTORY"
	CodeNotEmpty         = "NOT_EMPTY"
	CodeFileTooLarge     = "FILE_TOO_LARGE"
	CodeNoSpace          = "NO_SPACE"
	CodeIO               = "IO_ERROR"
	CodeHashMismatch     = "HASH_MISMATCH" // the file is not what ifSha256 says
	CodeNoMatch          = "NO_MATCH"
	CodeAmbiguousMatch   = "AMBIGUOUS_MATCH"
	CodeEncoding         = "ENCODING_ERROR"
	CodeFileChanged      = "FILE_CHANGED" // while it was being downloaded
	CodeUploadNotFound   = "UPLOAD_NOT_FOUND"
	CodeChecksumMismatch = "CHECKSUM_MISMATCH" // the upload is not what was sent
	CodeCommandNotFound  = "COMMAND_NOT_FOUND"
	CodeCannotExecute    = "CANNOT_EXECUTE"
	CodeProcessNotFound  = "PROCESS_NOT_FOUND"
	CodeStdinClosed      = "STDIN_CLOSED"
	CodeNoTerminal       = "NO_TERMINAL"
	CodeCommandFailed    = "COMMAND_FAILED" // a declared operation's command
	CodeBadOutput        = "BAD_OUTPUT"     // likewise
)

// Done is the output of an operation that has nothing to report.
type Done struct{}

// Encoding says how bytes travel in a JSON string. Empty means [UTF8].
type Encoding string

// The encodings.
const (
	UTF8   Encoding = "utf8"
	Base64 Encoding = "base64"
)

// Encode returns data as text if it is valid UTF-8, else as base64.
func Encode(data []byte) (string, Encoding) {
	if utf8.Valid(data) {
		return string(data), UTF8
	}
	return base64.StdEncoding.EncodeToString(data), Base64
}

// Decode returns the bytes that content stands for.
func Decode(content string, encoding Encoding) ([]byte, error) {
	switch encoding {
	case "", UTF8:
		return []byte(content), nil
	case Base64:
		return base64.StdEncoding.DecodeString(content)
	}
	return nil, fmt.Errorf("unknown encoding %.40q: use utf8 or base64", encoding)
}

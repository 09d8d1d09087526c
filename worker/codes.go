package worker

import "github.com/alknet-go/alknet/callproto"

// The codes with which operations on files fail, beside those of [callproto].
const (
	CodeFileNotFound     callproto.Code = "FILE_NOT_FOUND"
	CodeOutsideRoot      callproto.Code = "OUTSIDE_ROOT"
	CodePermissionDenied callproto.Code = "PERMISSION_DENIED"
	CodeAlreadyExists    callproto.Code = "ALREADY_EXISTS"
	CodeNotAFile         callproto.Code = "NOT_A_FILE"
	CodeNotADirectory    callproto.Code = "NOT_A_DIRECTORY"
	CodeNotEmpty         callproto.Code = "NOT_EMPTY"
	CodeFileTooLarge     callproto.Code = "FILE_TOO_LARGE"
	CodeNoSpace          callproto.Code = "NO_SPACE"
	CodeIO               callproto.Code = "IO_ERROR"
	CodeHashMismatch     callproto.Code = "HASH_MISMATCH" // the file is not what ifSha256 says
	CodeNoMatch          callproto.Code = "NO_MATCH"
	CodeAmbiguousMatch   callproto.Code = "AMBIGUOUS_MATCH"
	CodeEncoding         callproto.Code = "ENCODING_ERROR"
	CodeFileChanged      callproto.Code = "FILE_CHANGED" // while it was being downloaded
	CodeUploadNotFound   callproto.Code = "UPLOAD_NOT_FOUND"
	CodeChecksumMismatch callproto.Code = "CHECKSUM_MISMATCH" // the upload is not what was sent
)

// The codes with which commands and jobs fail.
const (
	CodeCommandNotFound callproto.Code = "COMMAND_NOT_FOUND"
	CodeCannotExecute   callproto.Code = "CANNOT_EXECUTE"
	CodeProcessNotFound callproto.Code = "PROCESS_NOT_FOUND"
	CodeStdinClosed     callproto.Code = "STDIN_CLOSED"
	CodeNoTerminal      callproto.Code = "NO_TERMINAL"
	CodeCommandFailed   callproto.Code = "COMMAND_FAILED" // a declared operation's command
	CodeBadOutput       callproto.Code = "BAD_OUTPUT"     // a declared operation printed something other than it declares
	CodeJobNotFound     callproto.Code = "JOB_NOT_FOUND"
	CodeJobLost         callproto.Code = "JOB_LOST"        // the worker that ran it has stopped
	CodeInputGap        callproto.Code = "INPUT_GAP"       // a write begins past what the job has taken
	CodeWorkerStopping  callproto.Code = "WORKER_STOPPING" // the job was not started
)

// The codes with which a connection to a port fails.
const (
	CodeConnectionRefused callproto.Code = "CONNECTION_REFUSED" // nothing listens there
	CodeConnectFailed     callproto.Code = "CONNECT_FAILED"     // the host is unknown, out of reach or silent
	CodeConnectionLost    callproto.Code = "CONNECTION_LOST"    // it broke after it was made
)

// CodeToolError says that an MCP server's tool reported a failure.
const CodeToolError callproto.Code = "TOOL_ERROR"

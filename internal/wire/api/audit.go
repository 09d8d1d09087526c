package api

// Marks converts to registry.AuditDetail, which explains the fields.
type Marks struct {
	Input, Output, Items []string
	Session              bool
	Handle, StepIf       string
	OutlivesIf, Until    string
}

var (
	ofPath    = Marks{Input: []string{"path"}}
	ofProcess = Marks{Input: []string{"id"}, Handle: "id", StepIf: "id"}
	// A job's command is repeated, since a caller may come back to it from elsewhere.
	ofJobStream = Marks{
		Input: []string{"id"}, Output: []string{"job.command", "job.exit.exitCode", "job.exit.signal", "job.exit.timedOut"},
		Handle: "id", StepIf: "id", Until: "exitCode",
	}
)

// AuditMarks says what the audit log may hold of each operation. A worker puts these
// in its specs. A head uses them for an operation of the same name that has none, so
// that the workers of the first release are audited alike.
//
// A search's query is left out, since people search for secrets.
var AuditMarks = map[string]Marks{
	// A file that is read piece by piece is a copy, as in SFTP with an older worker.
	OpReadFile: {Input: []string{"path"}, Handle: "path", StepIf: "offset"},

	OpStat:          ofPath,
	OpList:          ofPath,
	OpWatch:         ofPath,
	OpDownload:      ofPath,
	OpOpenRead:      ofPath,
	OpVolume:        ofPath,
	OpSearch:        ofPath,
	OpWriteFile:     ofPath,
	OpEdit:          ofPath,
	OpMkdir:         ofPath,
	OpOpenWrite:     ofPath,
	OpSetAttributes: {Input: []string{"path", "mode", "size"}},
	OpSymlink:       {Input: []string{"path", "target"}},
	OpLink:          {Input: []string{"path", "existing"}},
	OpMove:          {Input: []string{"from", "to"}},
	OpRemove:        {Input: []string{"path", "recursive"}, Session: true},

	OpPack:         {Input: []string{"listOnly"}, Items: []string{"path"}},
	OpUnpack:       {Input: []string{"path"}, Output: []string{"realPath", "trees", "failure.code"}},
	OpUploadBegin:  {Input: []string{"path"}, Output: []string{"id"}, Session: true, Handle: "id", OutlivesIf: "path"},
	OpUploadWrite:  ofProcess,
	OpUploadCommit: {Input: []string{"id"}, Output: []string{"size"}, Handle: "id", StepIf: "id", Until: "size"},
	OpUploadAbort:  {Input: []string{"id"}},

	OpExec: {Input: []string{"command", "argv", "cwd"}, Output: []string{"exitCode", "signal", "timedOut"}, Session: true},
	OpSpawn: {
		Input:  []string{"command", "argv", "cwd", "terminal.cols", "terminal.rows", "job.name"},
		Output: []string{"id", "exitCode", "signal", "timedOut"}, Handle: "id", OutlivesIf: "job", Until: "exitCode",
	},
	OpWrite:     ofProcess,
	OpResize:    ofProcess,
	OpJobAck:    ofProcess,
	OpSignal:    {Input: []string{"id", "signal"}},
	OpJobs:      {},
	OpJobAttach: ofJobStream,
	OpJobOutput: ofJobStream,
	OpJobRead: {
		Input: []string{"id"}, Output: []string{"job.command", "job.exit.exitCode", "job.exit.signal", "job.exit.timedOut", "done"},
		Handle: "id", StepIf: "id", Until: "done",
	},
	OpJobStop: {Input: []string{"id", "signal", "force"}, Output: []string{"command", "exit.exitCode"}},

	OpConnect: {Input: []string{"host", "port"}, Output: []string{"address"}},
	OpPorts:   {},
}

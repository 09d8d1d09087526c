package api

// Command says what to run. Exactly one of Command and Argv is set.
type Command struct {
	Command   string            `json:"command,omitzero" jsonschema:"A command line for bash (sh where there is none). Give this or argv."`
	Argv      []string          `json:"argv,omitzero" jsonschema:"A program and its arguments, run with no shell. Give this or command."`
	Cwd       string            `json:"cwd,omitzero" jsonschema:"The working folder, inside the worker's root. Default: the root."`
	Env       map[string]string `json:"env,omitzero" jsonschema:"Variables to add to the worker's environment."`
	TimeoutMs int64             `json:"timeoutMs,omitzero" jsonschema:"End the command and its children after this many milliseconds. Default: one hour for exec, never for spawn."`
}

// Exit says how a process ended.
type Exit struct {
	ExitCode int    `json:"exitCode" jsonschema:"128 plus the signal's number if a signal ended it."`
	Signal   string `json:"signal,omitzero" jsonschema:"The signal that ended it, such as SIGKILL."`
	TimedOut bool   `json:"timedOut,omitzero" jsonschema:"It was ended because its time ran out."`
}

// ExecInput is the input of [OpExec].
type ExecInput struct {
	Command
	Stdin          string   `json:"stdin,omitzero" jsonschema:"The command's whole input. Default: none."`
	StdinEncoding  Encoding `json:"stdinEncoding,omitzero" jsonschema:"How stdin is encoded. Default utf8."`
	MaxOutputBytes int      `json:"maxOutputBytes,omitzero" jsonschema:"Most bytes to keep of each output: its start and its end. Default 1 MiB, at most 4 MiB."`
}

// ExecOutput is the output of [OpExec].
type ExecOutput struct {
	Stdout string `json:"stdout"`
	Stderr string `json:"stderr"`
	Exit
	Truncated      bool     `json:"truncated" jsonschema:"The middle of an output was dropped."`
	StdoutDropped  int64    `json:"stdoutDropped,omitzero" jsonschema:"Bytes dropped from stdout."`
	StderrDropped  int64    `json:"stderrDropped,omitzero" jsonschema:"Bytes dropped from stderr."`
	StdoutEncoding Encoding `json:"stdoutEncoding,omitzero" jsonschema:"base64 when stdout is not UTF-8."`
	StderrEncoding Encoding `json:"stderrEncoding,omitzero" jsonschema:"base64 when stderr is not UTF-8."`
}

// Terminal is the size of a terminal.
type Terminal struct {
	Cols int `json:"cols" jsonschema:"Width in characters."`
	Rows int `json:"rows" jsonschema:"Height in lines."`
}

// SpawnInput is the input of [OpSpawn]. With a Terminal the command may be
// left out, which starts the user's login shell.
type SpawnInput struct {
	Command
	OpenStdin     bool           `json:"openStdin,omitzero" jsonschema:"Keep stdin open for /bash/write. Otherwise it is empty."`
	Terminal      *Terminal      `json:"terminal,omitzero" jsonschema:"Run in a terminal of this size: stdin is open and all output is stdout. With no command, starts a login shell."`
	TerminalModes map[string]int `json:"terminalModes,omitzero" jsonschema:"The terminal's settings by their names in RFC 4254, such as ECHO or VERASE. Those that the node lacks are skipped."`
	Job           *JobOptions    `json:"job,omitzero" jsonschema:"Start a job, which outlives this call: the stream then ends after its first item. {} will do."`
	Replica       string         `json:"replica,omitzero" jsonschema:"With job: start it only on this replica, as /bash/jobs names it. Then a repeated start cannot run twice, even if the worker restarts."`
}

// SpawnType is the kind of a [SpawnItem].
type SpawnType string

// The kinds of spawn item.
const (
	SpawnStart  SpawnType = "start"
	SpawnStdout SpawnType = "stdout"
	SpawnStderr SpawnType = "stderr"
	SpawnExit   SpawnType = "exit"
)

// SpawnItem is an item of [OpSpawn]: one start, any output, one exit.
type SpawnItem struct {
	Type     SpawnType `json:"type"`
	ID       string    `json:"id,omitzero" jsonschema:"start: the id for /bash/write, /bash/resize and /bash/signal."`
	PID      int       `json:"pid,omitzero" jsonschema:"start: the process id on the worker's machine."`
	Existing bool      `json:"existing,omitzero" jsonschema:"start: the key named a job already, and nothing was started."`
	Data     string    `json:"data,omitzero" jsonschema:"stdout, stderr: the next piece of output."`
	Encoding Encoding  `json:"encoding,omitzero" jsonschema:"base64 when this piece is not UTF-8."`
	ExitCode *int      `json:"exitCode,omitzero" jsonschema:"exit: 128 plus the signal's number if a signal ended it."`
	Signal   string    `json:"signal,omitzero" jsonschema:"exit: the signal that ended it, such as SIGKILL."`
	TimedOut bool      `json:"timedOut,omitzero" jsonschema:"exit: it was ended because its time ran out."`
}

// WriteInput is the input of [OpWrite]. The call is answered once the process
// has taken the data, so a caller that waits for each answer keeps both order
// and pace.
type WriteInput struct {
	ID       string   `json:"id" jsonschema:"The id from /bash/spawn's first item."`
	Data     string   `json:"data,omitzero" jsonschema:"What to write to the process's stdin."`
	Encoding Encoding `json:"encoding,omitzero" jsonschema:"How data is encoded. Default utf8."`
	EOF      bool     `json:"eof,omitzero" jsonschema:"Close stdin after the data. In a terminal, types Ctrl-D."`
	Offset   *int64   `json:"offset,omitzero" jsonschema:"For a job: where data begins in its input. What the job has already is left out, so the write is safe to repeat."`
	Writer   string   `json:"writer,omitzero" jsonschema:"For a job with several writers: any name, under which offset counts only your own bytes."`
}

// WriteOutput is the output of [OpWrite].
type WriteOutput struct {
	Next int64 `json:"next,omitzero" jsonschema:"For a job: the offset of the next write."`
}

// ResizeInput is the input of [OpResize].
type ResizeInput struct {
	ID string `json:"id" jsonschema:"The id from /bash/spawn's first item."`
	Terminal
	Redraw bool `json:"redraw,omitzero" jsonschema:"For a job: make a full-screen program draw itself anew, even if the size is the same."`
}

// SignalInput is the input of [OpSignal].
type SignalInput struct {
	ID     string `json:"id" jsonschema:"The id from /bash/spawn's first item."`
	Signal string `json:"signal" jsonschema:"Such as SIGINT, SIGTERM or SIGKILL. It goes to the whole process group."`
}

package api

import "time"

// The operations on jobs. [OpSpawn] starts one, and [OpWrite], [OpResize] and
// [OpSignal] take its id as they take a process's. So the rules that keep an
// identity from running commands hold for jobs too, on a head of any age.
const (
	OpJobs      = "/bash/jobs"      // JobsInput -> JobsOutput
	OpJobOutput = "/bash/jobOutput" // JobOutputInput -> stream of JobItem
	OpJobRead   = "/bash/jobRead"   // JobReadInput -> JobReadOutput
	OpJobAttach = "/bash/jobAttach" // JobAttachInput, stream of bytes -> stream of bytes and JobItem
	OpJobAck    = "/bash/jobAck"    // JobAckInput -> Done
	OpJobStop   = "/bash/jobStop"   // JobStopInput -> Job
)

// ScopeAllJobs lets an operator list, read and stop the jobs of every identity.
// It does not let anyone type into them.
const ScopeAllJobs = "jobs:admin"

// The error codes of jobs.
const (
	CodeJobNotFound    = "JOB_NOT_FOUND"
	CodeJobLost        = "JOB_LOST"        // the worker that ran it has stopped
	CodeInputGap       = "INPUT_GAP"       // a write begins past what the job has taken
	CodeWorkerStopping = "WORKER_STOPPING" // the job was not started
)

// HoldBack says when a job waits for its output to be acknowledged.
type HoldBack string

// The kinds of holding back. Without one, a job never waits and its oldest
// output is dropped.
const (
	HoldAlways        HoldBack = "always"
	HoldWhileAttached HoldBack = "whileAttached"
)

// AcksPerWindow is how often a reader must acknowledge, within one [Job.Window],
// so that a job that is held back goes on.
const AcksPerWindow = 8

// JobOptions make a job of a spawned command.
type JobOptions struct {
	Name           string   `json:"name,omitzero" jsonschema:"A name to find it by: up to 64 letters, digits, _ and -. Each of your running jobs has its own."`
	Key            string   `json:"key,omitzero" jsonschema:"Any text of up to 256 bytes. While the job is kept, starting again with this key returns it and runs nothing."`
	AbandonAfterMs int64    `json:"abandonAfterMs,omitzero" jsonschema:"End the job once it has had no attached reader for this long. Default: never."`
	HoldBack       HoldBack `json:"holdBack,omitzero" jsonschema:"Make the command wait for /bash/jobAck rather than drop output: always, or only while a reader is attached. Needs abandonAfterMs."`
}

// JobState says whether a job's command still runs.
type JobState string

// The states of a job. The last two are jobs that did not end by themselves.
const (
	JobRunning   JobState = "running"
	JobExited    JobState = "exited"
	JobStopped   JobState = "stopped"
	JobAbandoned JobState = "abandoned"
)

// Job describes a job.
type Job struct {
	ID          string    `json:"id"`
	Name        string    `json:"name,omitzero"`
	Owner       string    `json:"owner" jsonschema:"The identity that started it."`
	Command     string    `json:"command" jsonschema:"For display: a long one is cut."`
	State       JobState  `json:"state" jsonschema:"stopped: ended by /bash/jobStop. abandoned: ended because abandonAfterMs passed."`
	PID         int       `json:"pid"`
	Terminal    bool      `json:"terminal,omitzero" jsonschema:"It runs in a terminal."`
	Started     time.Time `json:"started"`
	Ended       time.Time `json:"ended,omitzero"`
	Exit        *Exit     `json:"exit,omitzero" jsonschema:"How it ended."`
	OutputStart int64     `json:"outputStart" jsonschema:"The offset of the oldest byte that is kept. Stdout and stderr share one count."`
	OutputEnd   int64     `json:"outputEnd" jsonschema:"How many bytes it has written."`
	InputBytes  int64     `json:"inputBytes" jsonschema:"How many bytes it has been given."`
	HoldBack    HoldBack  `json:"holdBack,omitzero"`
	Window      int64     `json:"window,omitzero" jsonschema:"With holdBack: how far it may run ahead. Acknowledge each eighth of this."`
}

// JobsInput is the input of [OpJobs].
type JobsInput struct {
	Replica string `json:"replica,omitzero" jsonschema:"Ask this replica: its id and a dot. Default: any one."`
	Name    string `json:"name,omitzero" jsonschema:"Only your own jobs of this name."`
	Key     string `json:"key,omitzero" jsonschema:"Only your own job with this key."`
}

// JobsOutput is the output of [OpJobs].
type JobsOutput struct {
	Jobs    []Job  `json:"jobs" jsonschema:"Oldest first."`
	Replica string `json:"replica" jsonschema:"The replica that answered: its id and a dot. It changes when the worker restarts."`
	Shared  bool   `json:"shared,omitzero" jsonschema:"Other replicas may serve this node, each with jobs of its own."`
}

// JobOutputInput is the input of [OpJobOutput]. At most one of Offset, TailLines
// and Screen is set.
type JobOutputInput struct {
	ID        string `json:"id" jsonschema:"The job's id."`
	Offset    int64  `json:"offset,omitzero" jsonschema:"Where to begin: the last next that you were given. Default 0."`
	TailLines *int   `json:"tailLines,omitzero" jsonschema:"Begin this many lines before the end instead."`
	Screen    bool   `json:"screen,omitzero" jsonschema:"For a job in a terminal: begin at the end instead, with an item that draws the screen."`
	Attach    bool   `json:"attach,omitzero" jsonschema:"Count as the owner's attached reader, for abandonAfterMs and holdBack."`
}

// JobItemType is the kind of a [JobItem].
type JobItemType string

// The kinds of job item.
const (
	JobItemStart    JobItemType = "start"
	JobItemScreen   JobItemType = "screen"
	JobItemStdout   JobItemType = "stdout"
	JobItemStderr   JobItemType = "stderr"
	JobItemDropped  JobItemType = "dropped"
	JobItemStopping JobItemType = "stopping"
	JobItemInput    JobItemType = "input"
	JobItemExit     JobItemType = "exit"
)

// JobItem is an item of [OpJobOutput]: one start, any others, one exit.
type JobItem struct {
	Type     JobItemType `json:"type" jsonschema:"stopping: the worker is shutting down, so there will be nothing to resume."`
	Next     int64       `json:"next" jsonschema:"The offset from which to go on after this item."`
	Data     string      `json:"data,omitzero" jsonschema:"stdout, stderr: the next piece of output. screen: what draws the screen."`
	Encoding Encoding    `json:"encoding,omitzero" jsonschema:"base64 when this piece is not UTF-8."`
	Dropped  int64       `json:"dropped,omitzero" jsonschema:"dropped: this many bytes are no longer kept, and are skipped."`
	Taken    int64       `json:"taken,omitzero" jsonschema:"input, only from /bash/jobAttach: the job has the input before this offset."`
	Job      *Job        `json:"job,omitzero" jsonschema:"start, exit: the job as it is now."`
}

// JobAttachInput is the input of [OpJobAttach]. Bytes follow it, for the job's
// stdin, and their proper end closes that.
//
// The answers are those of [OpJobOutput], but output comes as bytes. Those are
// stdout, until an item of the type stderr or stdout, with no data, says otherwise.
type JobAttachInput struct {
	JobOutputInput
	InputOffset int64  `json:"inputOffset,omitzero" jsonschema:"Where the streamed input begins, as offset does for /bash/write. Default 0."`
	Writer      string `json:"writer,omitzero" jsonschema:"As for /bash/write: any name, under which inputOffset counts only your own bytes."`
}

// JobReadInput is the input of [OpJobRead].
type JobReadInput struct {
	JobOutputInput
	WaitMs   int64 `json:"waitMs,omitzero" jsonschema:"If there is no new output, wait up to this long for some, or for the end. Default 0, at most 10 minutes."`
	MaxBytes int   `json:"maxBytes,omitzero" jsonschema:"Most bytes of output to return. Default 64 KiB, at most 1 MiB."`
}

// JobReadOutput is the output of [OpJobRead].
type JobReadOutput struct {
	Items []JobItem `json:"items" jsonschema:"Of the types screen, dropped, stdout and stderr, in order."`
	Next  int64     `json:"next" jsonschema:"The offset for the next read."`
	Done  bool      `json:"done" jsonschema:"The job has ended, and this is the last of its output."`
	Job   Job       `json:"job"`
}

// JobAckInput is the input of [OpJobAck].
type JobAckInput struct {
	ID     string `json:"id" jsonschema:"The job's id."`
	Offset int64  `json:"offset" jsonschema:"You will not ask again for output before this offset."`
}

// JobStopInput is the input of [OpJobStop].
type JobStopInput struct {
	ID     string `json:"id" jsonschema:"The job's id."`
	Signal string `json:"signal,omitzero" jsonschema:"Only send this signal, such as SIGINT, and do not wait."`
	Force  bool   `json:"force,omitzero" jsonschema:"Also end what it detached from its terminal, or left running when it exited."`
	Forget bool   `json:"forget,omitzero" jsonschema:"Do not wait, and drop the job and its output once it has ended."`
}

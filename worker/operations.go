package worker

import (
	"context"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/files"
	"github.com/alknet-go/alknet/worker/internal/job"
	"github.com/alknet-go/alknet/worker/internal/ports"
	"github.com/alknet-go/alknet/worker/internal/shell"
)

const (
	// bulkTime is for calls whose time grows with a file or a tree.
	bulkTime = 10 * time.Minute
	// commandTime outlasts any exec, whose own timeout returns the output so far.
	commandTime = shell.MaxExecTime + time.Minute
	// handleField holds the id of an upload, a process or a job.
	handleField = "id"
	// replicaField names a replica in a call that has no id to go by.
	replicaField = "replica"
)

func reading(fs *files.Service, search func(context.Context, api.SearchInput) (api.SearchOutput, error)) []registration {
	const scope = api.ScopeRead
	return []registration{
		query(fs.ReadFile, summary{name: api.OpReadFile, scope: scope, timeout: bulkTime,
			description: "Read a file: whole, by lines (startLine, lineCount) or by bytes (offset, length). " +
				"One call returns at most 8 MiB, and says whether there is more. Content that is not UTF-8 comes as base64, unless charset is given."}),
		query(fs.Stat, summary{name: api.OpStat, scope: scope, timeout: bulkTime,
			description: "Describe a file, folder or link: its type, size, mode and time, and on request its SHA-256."}),
		query(fs.List, summary{name: api.OpList, scope: scope, timeout: bulkTime,
			description: "List a folder, or find files by name with glob. Entries come in pages, ordered by path. Links are listed, not followed."}),
		stream(fs.Watch, summary{name: api.OpWatch, scope: scope,
			description: "Report changes to a file, or to a folder and all below it, until unsubscribed. Changes after the first item, ready, are seen."}),
		stream(fs.Download, summary{name: api.OpDownload, scope: scope,
			description: "Stream a file of any size: its description, its bytes in chunks, then its SHA-256. For text, /fs/readFile is simpler."}),
		duplex(fs.Pack, summary{name: api.OpPack, scope: scope, deniedWith: []string{api.OpDownload, api.OpReadFile, api.OpList, api.OpStat},
			description: "Stream whole files and folders as one archive, for alknet cp. Each item of input names one of them."}),
		query(search, summary{name: api.OpSearch, scope: scope, timeout: bulkTime,
			description: "Find the lines in files that hold a text or match a regular expression, like ripgrep. " +
				"Leaves out binary files, hidden names and what .gitignore names. To find files by name, use /fs/list with glob."}),
	}
}

func writing(fs *files.Service) []registration {
	const scope = api.ScopeWrite
	return []registration{
		mutation(fs.WriteFile, summary{name: api.OpWriteFile, scope: scope, timeout: bulkTime,
			description: "Create or replace a whole file, all or nothing. To change a part, use /fs/edit. " +
				"Pass the sha256 of your last read as ifSha256, so as not to overwrite someone else's change."}),
		mutation(fs.Edit, summary{name: api.OpEdit, scope: scope,
			description: "Replace oldText with newText in a file, leaving every other byte alone. " +
				"Fails, changing nothing, if oldText is missing, or occurs more than once and all is not set."}),
		mutation(fs.Mkdir, summary{name: api.OpMkdir, scope: scope,
			description: "Make a folder, and any that are missing above it. One that exists already is no error."}),
		mutation(fs.Symlink, summary{name: api.OpSymlink, scope: scope,
			description: "Make a symbolic link to something inside the root."}),
		mutation(fs.Move, summary{name: api.OpMove, scope: scope,
			description: "Move or rename a file, folder or link. Nothing is replaced unless overwrite is set, and a folder never is."}),
		mutation(fs.Remove, summary{name: api.OpRemove, scope: scope, timeout: bulkTime,
			description: "Remove a file, a link or an empty folder for good; with recursive, a folder and all that it holds."}),
		mutation(fs.UploadBegin, summary{name: api.OpUploadBegin, scope: scope,
			description: "Begin to write a file too large for /fs/writeFile. Send its chunks to /fs/uploadWrite, then call /fs/uploadCommit. " +
				"Until then the old file stays as it is. An upload that is idle for ten minutes is discarded."}),
		mutation(fs.UploadWrite, summary{name: api.OpUploadWrite, scope: scope, timeout: bulkTime, affinity: handleField,
			description: "Add a chunk to an upload that you began. Chunks may be sent side by side, in any order."}),
		mutation(fs.UploadCommit, summary{name: api.OpUploadCommit, scope: scope, timeout: bulkTime, affinity: handleField,
			description: "Check an upload against its SHA-256 and put it in the file's place, all or nothing. The upload ends either way."}),
		mutation(fs.UploadAbort, summary{name: api.OpUploadAbort, scope: scope, affinity: handleField,
			description: "Discard an upload that you began, leaving the old file as it is."}),
		duplex(fs.Unpack, summary{name: api.OpUnpack, scope: scope,
			deniedWith:  []string{api.OpUploadBegin, api.OpUploadWrite, api.OpUploadCommit, api.OpWriteFile, api.OpMkdir, api.OpSymlink},
			description: "Write the files and folders of an archive such as /fs/pack makes, for alknet cp. Each file is all or nothing."}),
	}
}

func connecting(network *ports.Service) []registration {
	const scope = api.ScopeConnect
	return []registration{
		duplex(network.Connect, summary{name: api.OpConnect, scope: scope,
			description: "Connect to a TCP port, by default on the worker's loopback. The first answer is the address that was reached. " +
				"Then bytes go both ways: completing the input ends yours, and an empty answer ends the other side's."}),
		query(network.List, summary{name: api.OpPorts, scope: scope, deniedWith: []string{api.OpConnect},
			description: "List the TCP ports that are listening on the worker's machine, as far as /net/connect may reach them."}),
	}
}

// A job outlives the call that started it. So a rule that denies running commands
// must also deny the operations that go on with one.
var (
	spawning = []string{api.OpSpawn}
	commands = []string{api.OpExec, api.OpSpawn}
)

// An open file, a link or a new mode can do the work of older operations, so a rule
// that denies one of those denies these too.
var (
	fetching = []string{api.OpReadFile, api.OpDownload}
	storing  = []string{api.OpWriteFile, api.OpEdit, api.OpUploadBegin, api.OpUploadWrite, api.OpUploadCommit}
)

func readingForSFTP(fs *files.Service) []registration {
	const scope = api.ScopeRead
	return []registration{
		duplex(fs.OpenRead, summary{name: api.OpOpenRead, scope: scope, deniedWith: fetching,
			description: `Keep a file open to read anywhere in it. Send {"type":"read","offset":0,"length":65536} for bytes, or {"type":"stat"}.`}),
		query(fs.Volume, summary{name: api.OpVolume, scope: scope, deniedWith: []string{api.OpStat},
			description: "Return the real path of the worker's root, and the size and free space of a file system."}),
	}
}

func writingForSFTP(fs *files.Service) []registration {
	const scope = api.ScopeWrite
	return []registration{
		duplex(fs.OpenWrite, summary{name: api.OpOpenWrite, scope: scope, deniedWith: storing,
			description: "Keep a file open to write in place. Send bytes, or requests of the types seek, stat, set and sync. " +
				"Unlike /fs/writeFile it is not all or nothing."}),
		mutation(fs.SetAttributes, summary{name: api.OpSetAttributes, scope: scope, timeout: bulkTime, deniedWith: append([]string{api.OpMkdir}, storing...),
			description: "Change the mode or times of a file or folder, or the size of a file."}),
		mutation(fs.Link, summary{name: api.OpLink, scope: scope, deniedWith: append([]string{api.OpSymlink, api.OpMove}, storing...),
			description: "Give a file a second name, as a hard link. Changing it through these operations parts the two again."}),
	}
}

func running(bash *shell.Service) []registration {
	const scope = api.ScopeExec
	return []registration{
		mutation(bash.Exec, summary{name: api.OpExec, scope: scope, timeout: commandTime,
			description: "Run a command to its end and return its output and exit code. A non-zero exit is a result, not an error. " +
				"Each call is a fresh shell, with no terminal and empty stdin unless given. For live output or input, use /bash/spawn."}),
		stream(bash.Spawn, summary{name: api.OpSpawn, scope: scope, sideEffects: true, affinity: replicaField,
			description: "Start a command and stream its id, its output as it comes, then its exit. Unsubscribing ends it, with all that it started. " +
				"With job, it only returns the id, and the command runs on: see /bash/jobRead."}),
		mutation(bash.Write, summary{name: api.OpWrite, scope: scope, timeout: commandTime, affinity: handleField, deniedWith: spawning,
			description: "Write to the stdin of a process that you spawned with openStdin or a terminal. Answers once the data has been taken."}),
		mutation(bash.Resize, summary{name: api.OpResize, scope: scope, affinity: handleField, deniedWith: spawning,
			description: "Change the size of the terminal of a process that you spawned."}),
		mutation(bash.Signal, summary{name: api.OpSignal, scope: scope, affinity: handleField, deniedWith: spawning,
			description: "Send a signal to a process that you spawned."}),
	}
}

func keepingJobs(jobs *job.Table) []registration {
	const scope, operator = api.ScopeExec, api.ScopeAllJobs
	return []registration{
		query(jobs.List, summary{name: api.OpJobs, scope: scope, otherScope: operator, affinity: replicaField, deniedWith: commands,
			description: "List your jobs, running and finished; with the scope jobs:admin, everyone's. Start one with /bash/spawn and job."}),
		query(jobs.Read, summary{name: api.OpJobRead, scope: scope, otherScope: operator, affinity: handleField, timeout: job.MaxWait + time.Minute,
			deniedWith: commands, resumable: true,
			description: "Return a job's output from an offset, and its state. With waitMs, wait for some. Read on from next until done."}),
		stream(jobs.Output, summary{name: api.OpJobOutput, scope: scope, otherScope: operator, affinity: handleField,
			deniedWith: commands, resumable: true,
			description: "Stream a job's output from an offset, then its exit. After a break, subscribe again from the last next."}),
		duplex(jobs.Attach, summary{name: api.OpJobAttach, scope: scope, otherScope: operator, affinity: handleField,
			deniedWith: []string{api.OpExec, api.OpSpawn, api.OpWrite, api.OpJobOutput}, resumable: true,
			description: "Do the work of /bash/jobOutput and /bash/write in one call, with raw bytes both ways. " +
				"Bytes are stdout until an item of the type stderr or stdout says otherwise. The end of the input closes the job's stdin."}),
		mutation(jobs.Acknowledge, summary{name: api.OpJobAck, scope: scope, affinity: handleField, deniedWith: commands,
			description: "Let a job that you started with holdBack go on, by saying how much of its output you have."}),
		mutation(jobs.Stop, summary{name: api.OpJobStop, scope: scope, otherScope: operator, affinity: handleField, deniedWith: commands,
			description: "End a job with all that it started, or hang up its terminal, and return it once it has ended. Safe to repeat."}),
	}
}

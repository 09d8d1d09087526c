package compact

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// Of long output, the start and the end are shown.
	shownStart = 6000
	shownEnd   = maxBody - shownStart
	// readPause keeps a command that prints without end from costing a call for each line.
	// It begins after quickReads, so that it does not slow a short command.
	readPause     = 100 * time.Millisecond
	quickReads    = 8
	progressPause = time.Second
)

// A chunk is some of a job's output, with no gap in it.
type chunk struct {
	start int64
	data  []byte
	done  bool // the job has ended, and nothing follows
	job   api.Job
}

func (c chunk) end() int64 { return c.start + int64(len(c.data)) }

// readJob returns up to maxBody bytes from offset, or from the oldest that is kept.
func (u *use) readJob(ctx context.Context, j *job, offset int64, wait time.Duration) (chunk, error) {
	if j.held != nil {
		return j.held.read(ctx, offset, wait)
	}
	out, err := askBriefly[api.JobReadOutput](ctx, u, api.OpJobRead, api.JobReadInput{
		JobOutputInput: api.JobOutputInput{ID: j.id, Offset: offset}, WaitMs: wait.Milliseconds(), MaxBytes: maxBody,
	})
	if err != nil {
		return chunk{}, err
	}
	var data []byte
	for _, item := range out.Items {
		piece, err := api.Decode(item.Data, item.Encoding)
		if err != nil {
			return chunk{}, err
		}
		if item.Type == api.JobItemDropped {
			data = nil
		}
		data = append(data, piece...)
	}
	return chunk{start: out.Next - int64(len(data)), data: data, done: out.Done, job: out.Job}, nil
}

// A sighting is the output between two offsets: its first bytes, and its last.
type sighting struct {
	start, next int64
	first, last []byte // last is empty while first is all of it
	done        bool
	job         api.Job
}

func (s *sighting) add(c chunk) {
	switch {
	case c.start != s.next:
		s.last = c.data
	case s.next == s.start+int64(len(s.first)) && len(s.first) < maxBody:
		s.first = append(s.first, c.data...)
	default:
		s.last = append(s.last, c.data...)
		s.last = s.last[max(len(s.last)-2*maxBody, 0):]
	}
	s.next, s.done, s.job = c.end(), c.done, c.job
}

// follow gathers a job's unseen output until it ends or patience does. After an
// error, what was gathered is still good.
func (u *use) follow(ctx context.Context, j *job, p patience) (sighting, error) {
	offset := j.seen.Load()
	seen := sighting{start: offset, next: offset}
	deadline := time.Now().Add(p.limit)
	var reported time.Time
	lastRead := false
	for reads := 1; ; reads++ {
		wait := max(time.Until(deadline), 0)
		settling := p.untilQuiet && seen.next > seen.start
		if settling {
			wait = min(wait, quietTime)
		}
		c, err := u.readJob(ctx, j, offset, wait)
		if err != nil {
			return seen, err
		}
		seen.add(c)
		behind := c.job.OutputEnd > c.end()
		late := !time.Now().Before(deadline)
		if c.done || lastRead || late && !behind || settling && len(c.data) == 0 {
			return seen, nil
		}
		lastRead = late
		offset = max(c.end(), c.job.OutputEnd-maxBody)
		if len(c.data) > 0 && time.Since(reported) > progressPause {
			lines := strings.TrimSpace(plainOutput(c.data))
			u.Progress(lines[strings.LastIndexByte(lines, '\n')+1:])
			reported = time.Now()
		}
		if reads > quickReads && c.job.State == api.JobRunning {
			time.Sleep(readPause)
		}
	}
}

// report writes what was seen for the model, and says whether that is all of it.
func (u *use) report(j *job, seen sighting, failure error) (text string, whole bool) {
	j.seen.Store(seen.next)
	first, last := seen.first, seen.last
	if int64(len(first)+len(last)) == seen.next-seen.start {
		first = append(first, last...)
		last = first
		whole = fitStart(first, maxBody) == len(first)
	}
	if whole {
		text = plainOutput(first)
	} else {
		first, last = first[:fitStart(first, shownStart)], last[fitEnd(last, shownEnd):]
		from, to := seen.start+int64(len(first)), seen.next-int64(len(last))
		note := fmt.Sprintf("%d bytes are cut here. To see them, use job with id=%q offset=%d", to-from, j.id, max(from, seen.job.OutputStart))
		if lost := seen.job.OutputStart - from; lost > 0 {
			note += fmt.Sprintf(". The first %d of them are no longer kept: send such output to a file", lost)
		}
		text = withNote(plainOutput(first), note) + "\n" + plainOutput(last)
	}
	switch {
	case failure != nil && j.held != nil:
		return withNote(text, fmt.Sprintf("The command's call broke, which ends it. %v", failure)), false
	case failure != nil:
		return withNote(text, fmt.Sprintf("Lost touch with the command, which may still run. Try job with id=%q. %v", j.id, failure)), false
	case seen.done:
		return withNote(text, stateOf(seen.job)), whole
	}
	note := fmt.Sprintf("Still running on %s as a job. Use job with id=%q to read on, send input or stop it", j.node, j.id)
	if j.held != nil {
		note += ". It ends if this MCP server loses its connection"
	}
	return withNote(text, note), whole
}

// page returns the output at an offset, with nothing cut from its middle.
func (u *use) page(ctx context.Context, j *job, offset int64) (string, error) {
	c, err := u.readJob(ctx, j, offset, 0)
	if err != nil {
		return "", err
	}
	room := maxBody
	if c.end() < c.job.OutputEnd {
		room -= utf8.UTFMax // the last character may be incomplete
	}
	c.data = c.data[:fitStart(c.data, room)]
	text := plainOutput(c.data)
	if c.start > offset {
		text = fmt.Sprintf("[The output before byte %d is no longer kept]\n%s", c.start, text)
	}
	if c.end() < c.job.OutputEnd {
		return withNote(text, fmt.Sprintf("The output has %d bytes. Read on with offset=%d", c.job.OutputEnd, c.end())), nil
	}
	j.seen.Store(c.end())
	return withNote(text, stateOf(c.job)), nil
}

package process

import (
	"context"

	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// freeOutput is how much output [commandCost] covers.
const freeOutput = 2 * resources.NarrowPiece

// Allowance pays for output that a call keeps. While there is no room the command
// is slowed, through its pipe.
type Allowance struct {
	ctx     context.Context // lives for one call
	process *Process
	answer  *registry.Share // nil for a stream
}

// AllowanceForAnswer returns the allowance of a call that collects output for its one answer.
func (p *Process) AllowanceForAnswer(ctx context.Context) *Allowance {
	answer, _ := registry.Work(ctx, registry.Cost{}) // granted at once
	return &Allowance{ctx, p, answer}
}

// AllowanceForStream returns the allowance of a call that waits for its subscriber.
func (p *Process) AllowanceForStream(ctx context.Context) *Allowance { return &Allowance{ctx, p, nil} }

// Grow waits for room for more output, and fails only when the call ends. Once the
// command has ended, an answer is short work, which need not wait for the owner's
// other commands to end.
func (a *Allowance) Grow(bytes int) error {
	cost := registry.Cost{Memory: bytes}
	if a.answer == nil {
		return a.process.buffers.Grow(a.ctx, cost)
	}
	running, cancel := context.WithCancel(a.ctx)
	defer cancel()
	go func() {
		select {
		case <-a.process.done:
			cancel()
		case <-running.Done():
		}
	}()
	if a.process.buffers.Grow(running, cost) == nil {
		return nil
	}
	return a.GrowAnswer(bytes)
}

// GrowAnswer waits for room to make and send the answer. The command must have ended.
func (a *Allowance) GrowAnswer(bytes int) error {
	return a.answer.Grow(a.ctx, registry.Cost{Memory: bytes})
}

// Meter asks for memory ahead of a buffer that grows, in few steps. One goroutine owns it.
type Meter struct {
	// Grow is asked for each step.
	Grow func(bytes int) error
	paid int
}

// Reach makes sure that a buffer of size is paid for, and pays for no more than most.
func (m *Meter) Reach(size, most int) error {
	if size <= max(m.paid, freeOutput) {
		return nil
	}
	step := max(min(2*size, most), size) - m.paid
	m.paid += step
	return m.Grow(step)
}

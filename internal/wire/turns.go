package wire

import "slices"

// turns holds the frames of a link that is behind. Each account has a lane, and
// the lanes take turns of one chunk or one large frame. So however much an
// identity sends, it delays another's frames by one of its own.
type turns struct {
	lanes map[*Account]*lane
	order FIFO[*lane] // the next to have its turn is first
	// last holds the frames that nobody pays for but the connection, such as pongs.
	// Each waits for every frame that came before it, in whichever lane.
	last    queue
	numbers int64 // given to chunks so far
}

// mostPassing is how many bytes may pass a bulk frame. Without a limit, a steady
// stream would stop its own account's transfers, and all in turns.last behind them.
const mostPassing = 256 << 10

// lane is one account's frames. Those in bulk wait for the earlier ones in prompt,
// and let later ones pass.
type lane struct {
	account      *Account
	prompt, bulk queue
	passed       int // the bytes that have gone ahead of the first in bulk
}

func (l *lane) bytes() int { return l.prompt.bytes + l.bulk.bytes }

// takeTurn moves the lane's next chunk to the queue that is being written.
func (l *lane) takeTurn(ready *queue) {
	if l.prompt.bytes == 0 || (l.passed >= mostPassing && l.bulkCameFirst()) {
		l.passed = 0
		l.bulk.moveFirst(ready)
		return
	}
	before := l.prompt.bytes
	l.prompt.moveFirst(ready)
	if l.bulk.bytes > 0 {
		l.passed += before - l.prompt.bytes
	}
}

// bulkCameFirst reports whether all that a turn would take from bulk is older than
// everything in prompt. Neither is empty.
func (l *lane) bulkCameFirst() bool {
	chunks := l.bulk.chunks.Items()
	end := slices.IndexFunc(chunks, func(c chunk) bool { return !c.partial })
	return chunks[end].latest < l.prompt.chunks.Items()[0].number
}

func (t *turns) empty() bool { return t.order.Len() == 0 && t.last.bytes == 0 }

// add is queue.add for an account's lane. Its chunks begin small, since a lane
// often holds just one short frame.
func (t *turns) add(e Encoded, pattern chunk, bulk bool) *chunk {
	account := pattern.payer.Account
	waiting := t.lanes[account]
	if waiting == nil {
		waiting = &lane{account: account}
		t.lanes[account] = waiting
		t.order.Push(waiting)
	}
	q := &waiting.prompt
	if bulk {
		q = &waiting.bulk
	}
	t.numbers++
	pattern.number = t.numbers
	end := q.add(e, pattern, min(q.bytes, smallChunk))
	end.latest = t.numbers
	return end
}

func (t *turns) addLast(e Encoded, payer *Meter) {
	t.numbers++
	t.last.add(e, chunk{payer: payer}, min(t.last.bytes, smallChunk))
	chunks := t.last.chunks.Items()
	for i := len(chunks) - 1; i == len(chunks)-1 || (i >= 0 && chunks[i].partial); i-- {
		chunks[i].number = t.numbers
	}
}

// next moves whatever has the next turn to the queue that is being written.
func (t *turns) next(ready *queue) {
	if t.last.bytes > 0 && !t.hasChunkBefore(t.last.chunks.Items()[0].number) {
		t.last.moveFirst(ready)
		return
	}
	waiting := t.order.Pop()
	waiting.takeTurn(ready)
	t.keep(waiting)
}

// keep puts a lane at the end of the order, or forgets it if it is empty.
func (t *turns) keep(waiting *lane) {
	if waiting.bytes() > 0 {
		t.order.Push(waiting)
	} else {
		delete(t.lanes, waiting.account)
	}
}

func (t *turns) hasChunkBefore(number int64) bool {
	older := func(q *queue) bool { return q.bytes > 0 && q.chunks.Items()[0].number < number }
	return slices.ContainsFunc(t.order.Items(), func(l *lane) bool { return older(&l.prompt) || older(&l.bulk) })
}

// recall takes out the frame with that tag, if it still waits.
func (t *turns) recall(account *Account, tag any) []chunk {
	waiting := t.lanes[account]
	if waiting == nil {
		return nil
	}
	recalled := waiting.prompt.remove(func(c *chunk) bool { return c.tag == tag })
	if waiting.bytes() == 0 {
		for range t.order.Len() {
			t.keep(t.order.Pop())
		}
	}
	return recalled
}

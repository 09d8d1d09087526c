package wire

import "slices"

// turns holds the frames of a link that is behind. Each account has a lane, and
// the lanes take turns of one chunk, one large frame, or one piece of a huge frame.
// So however much an identity sends, it delays another's frames by one of those.
type turns struct {
	lanes map[*Account]*lane
	order FIFO[*lane] // the next to have its turn is first
	// last holds the frames that nobody pays for but the connection, such as pongs.
	// Each waits for every frame that came before it, in whichever lane.
	last    queue
	numbers int64 // given to chunks so far
	// cutting is the queue whose first frame is partly sent, in pieces. Other huge frames wait for it.
	cutting *queue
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

// nextQueue is for a lane that is not empty.
func (l *lane) nextQueue() *queue {
	if l.prompt.bytes == 0 || (l.passed >= mostPassing && l.bulk.bytes > 0 && l.bulkCameFirst()) {
		return &l.bulk
	}
	return &l.prompt
}

// bulkCameFirst reports whether all that a turn would take from bulk is older than
// everything in prompt. Neither is empty.
func (l *lane) bulkCameFirst() bool {
	chunks := l.bulk.chunks.Items()
	end := slices.IndexFunc(chunks, func(c chunk) bool { return !c.partial })
	return chunks[end].latest < l.prompt.first().number
}

func (t *turns) empty() bool { return t.order.Len() == 0 && t.last.bytes == 0 }

// add is queue.add for an account's lane. Its chunks begin small, since a lane
// often holds just one short frame.
func (t *turns) add(e *Encoded, pattern chunk, bulk bool) *chunk {
	q := t.queueFor(pattern.payer.Account, bulk)
	t.numbers++
	pattern.number = t.numbers
	end := q.add(e, pattern, min(q.bytes, smallChunk))
	end.latest = t.numbers
	return end
}

func (t *turns) addDivided(whole chunk, bulk bool) *chunk {
	q := t.queueFor(whole.payer.Account, bulk)
	t.numbers++
	whole.number, whole.latest = t.numbers, t.numbers
	whole.payer.Charge(whole.huge.price)
	q.push(whole)
	return q.tail()
}

func (t *turns) queueFor(account *Account, bulk bool) *queue {
	waiting := t.lanes[account]
	if waiting == nil {
		waiting = &lane{account: account}
		t.lanes[account] = waiting
		t.order.Push(waiting)
	}
	if bulk {
		return &waiting.bulk
	}
	return &waiting.prompt
}

func (t *turns) addLast(e *Encoded, payer *Meter) {
	t.numbers++
	t.last.add(e, chunk{payer: payer}, min(t.last.bytes, smallChunk))
	chunks := t.last.chunks.Items()
	for i := len(chunks) - 1; i == len(chunks)-1 || (i >= 0 && chunks[i].partial); i-- {
		chunks[i].number = t.numbers
	}
}

// next moves whatever has the next turn to the queue that is being written.
func (t *turns) next(ready *queue) {
	if t.last.bytes > 0 && !t.hasChunkBefore(t.last.first().number) {
		t.last.moveFirst(ready)
		return
	}
	for before := ready.bytes; ready.bytes == before; {
		waiting := t.order.Pop()
		t.giveTurn(waiting, ready)
		t.keep(waiting)
	}
}

// giveTurn moves a lane's next chunk or piece to the queue that is being written.
// It moves nothing if the lane must wait for another's huge frame.
func (t *turns) giveTurn(l *lane, ready *queue) {
	q := l.nextQueue()
	if q.first().huge != nil && t.cutting != nil {
		q = t.cutting
	}
	if q != &l.prompt && q != &l.bulk {
		return
	}
	before := q.bytes
	switch {
	case q.first().huge == nil:
		q.moveFirst(ready)
	case q.movePiece(ready):
		t.cutting = nil
	default:
		t.cutting = q
	}
	if q == &l.bulk {
		l.passed = 0
	} else if l.bulk.bytes > 0 {
		l.passed += before - q.bytes
	}
}

// moveAll empties every lane, for a link that has ended.
func (t *turns) moveAll(to *queue) {
	for _, waiting := range t.lanes {
		waiting.prompt.moveAll(to)
		waiting.bulk.moveAll(to)
	}
	t.last.moveAll(to)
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
	older := func(q *queue) bool { return q.bytes > 0 && q.first().number < number }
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

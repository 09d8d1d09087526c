package wire

import "encoding/binary"

// smallestLoan is the size from which copying a body costs more than writing it apart.
const smallestLoan = 128 << 10

// A loan is a large frame that an idle link writes from where its body lies, without
// a copy in the queue. It holds the link's right to write, so whoever gets one must
// settle it soon, and keep the body unchanged until then.
type loan struct {
	link  *Link
	payer *Meter
	parts [3][]byte // its length and head, its body, and its tail
	size  int
}

// borrowLocked returns nil unless the frame's body is large and lies in lent, and the
// link is an idle socket with nothing like TLS in between.
func (l *Link) borrowLocked(e *Encoded, lent []byte, payer *Meter) *loan {
	if len(e.Body) < smallestLoan || len(e.Body) > HugeFrame || l.socket == nil || l.conn.layered {
		return nil
	}
	body := sliceOf(lent, e.Body)
	if body == nil || l.dead || l.finishing || l.writing || l.hasFramesLocked() {
		return nil
	}
	l.writing, l.lending = true, true
	size := prefixSize + e.Size()
	l.countLocked(payer, size)
	return &loan{link: l, payer: payer, parts: partsOf(e, body), size: size}
}

// partsOf shares nothing with e, whose body is given apart.
func partsOf(e *Encoded, body []byte) [3][]byte {
	head := append(binary.BigEndian.AppendUint32(nil, uint32(e.Size())), e.Head...)
	return [3][]byte{head, body, []byte(e.Tail)}
}

// settle writes what the socket takes at once, and copies the rest to the front of
// the queue. If there is a rest, the channel is closed once that has left. The
// caller holds no lock.
func (n *loan) settle() (freed chan struct{}) {
	l, left := n.link, n.size
	for i, part := range n.parts {
		taken := l.socket.TryWrite(part)
		n.parts[i], left = part[taken:], left-taken
		if taken < len(part) {
			break
		}
	}
	rest := queue{bytes: left}
	if left > 0 {
		rest.grow(chunk{payer: n.payer}, min(left, largeChunk))
		for _, part := range n.parts {
			spill(&rest, part, &left)
		}
		freed = rest.tail().whenFreed()
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	written := n.size - rest.bytes
	l.countLocked(n.payer, -written)
	l.gone += int64(written)
	l.wakeLocked()
	for l.dead && rest.bytes > 0 {
		l.freeLocked(rest.pop())
	}
	if rest.bytes > 0 {
		for l.ready.bytes > 0 {
			rest.push(l.ready.pop())
		}
		l.ready = rest
	}
	l.lending = false
	l.stopWritingLocked()
	return freed
}

// lendLocked reports whether the link has taken the frame as the batch's one loan.
func (b *Batch) lendLocked(l *Link, e *Encoded, d *Delivery) bool {
	if b.loan != nil || d.Receipt != nil {
		return false
	}
	b.loan = l.borrowLocked(e, b.lent, d.Payer)
	return b.loan != nil
}

// settle ends the lending of the frame that has been handled.
func (b *Batch) settle() {
	if b.loan != nil {
		b.loan.settle()
	}
	b.lent, b.loan = nil, nil
}

// SendLarge is Send for a frame whose body is also given apart, so that it may not
// have to be copied. It reports false, and does nothing, if it would have to be.
// The caller holds no lock.
func (l *Link) SendLarge(e Encoded, body []byte) bool {
	if len(body) < smallestLoan {
		return false
	}
	l.mu.Lock()
	borrowed := l.borrowLocked(&e, body, &l.conn.meter)
	l.mu.Unlock()
	if borrowed != nil {
		borrowed.settle()
	}
	return borrowed != nil
}

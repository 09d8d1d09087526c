package wire

import "slices"

// FIFO is a queue that reuses its memory. Its zero value is empty.
type FIFO[T any] struct {
	items []T
	taken int
}

// Len returns how many items wait.
func (q *FIFO[T]) Len() int { return len(q.items) - q.taken }

// Items returns those that wait, oldest first. It is good until the next change.
func (q *FIFO[T]) Items() []T { return q.items[q.taken:] }

// Push adds an item at the end.
func (q *FIFO[T]) Push(item T) {
	if len(q.items) == cap(q.items) && q.taken > len(q.items)/2 {
		q.items, q.taken = slices.Delete(q.items, 0, q.taken), 0
	}
	q.items = append(q.items, item)
}

// Pop removes the oldest item, which must exist.
func (q *FIFO[T]) Pop() T {
	var zero T
	item := q.items[q.taken]
	q.items[q.taken] = zero
	q.taken++
	if q.taken == len(q.items) {
		q.items, q.taken = q.items[:0], 0
	}
	return item
}

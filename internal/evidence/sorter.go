package evidence

import (
	"maps"
	"slices"
)

// A sorter passes documents on with each chain in order of sequence, since a log
// knows a chain's key only from the rotations that it has. A receipt waits for
// the one before it, or else for the end. What is in order does not wait.
type sorter struct {
	yield  func(Document) bool
	shelf  shelf
	chains map[chainName]*queue
	// stalled holds the chains in which a receipt has had to wait.
	stalled []*queue
}

type queue struct {
	// passed is the highest sequence that has been passed on.
	passed  int64
	waiting map[int64][]slot
	// last is the sequence that came last, and run counts those that led up to it.
	last int64
	run  int
}

// liveRun is how many receipts in a row show that a pipe has joined a chain midway.
const liveRun = 256

func newSorter(yield func(Document) bool) *sorter {
	return &sorter{yield: yield, chains: map[chainName]*queue{}}
}

// add returns false once yield has.
func (s *sorter) add(d Document) bool {
	c := d.claim()
	if !c.chained() {
		return s.yield(d)
	}
	name, sequence := nameOf(c.summary), c.summary.Chain.Sequence
	q := s.chains[name]
	if q == nil {
		q = new(queue)
		s.chains[name] = q
	}
	if sequence != q.last+1 {
		q.run = 0
	}
	q.last, q.run = sequence, q.run+1
	if sequence <= q.passed+1 {
		more := s.yield(d)
		for q.passed = max(q.passed, sequence); more && q.waiting[q.passed+1] != nil; {
			more = s.release(q, q.passed+1)
		}
		return more
	}
	at, err := s.shelf.put(d)
	if d.Err = err; err != nil {
		return s.yield(d)
	}
	if q.waiting == nil {
		q.waiting, s.stalled = map[int64][]slot{}, append(s.stalled, q)
	}
	q.waiting[sequence] = append(q.waiting[sequence], at)
	return !d.piped || q.run < liveRun || q.run < len(q.waiting) || s.flush(q)
}

func (s *sorter) release(q *queue, sequence int64) bool {
	slots := q.waiting[sequence]
	delete(q.waiting, sequence)
	q.passed = sequence
	return !slices.ContainsFunc(slots, func(at slot) bool { return !s.yield(s.shelf.get(at)) })
}

func (s *sorter) flush(q *queue) bool {
	return !slices.ContainsFunc(slices.Sorted(maps.Keys(q.waiting)), func(sequence int64) bool { return !s.release(q, sequence) })
}

// finish passes on what still waits.
func (s *sorter) finish() bool {
	return !slices.ContainsFunc(s.stalled, func(q *queue) bool { return !s.flush(q) })
}

func (s *sorter) close() { s.shelf.close() }

package access

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Turns bounds how many requests are worked on at once. No client gets more than
// three quarters of the turns, and the rest of its requests wait behind its own.
type Turns struct {
	all       *semaphore.Weighted
	perClient int64

	mu     sync.Mutex
	queues map[string]*queue
}

type queue struct {
	turns    *semaphore.Weighted
	requests int
}

func NewTurns(n int64) *Turns {
	return &Turns{all: semaphore.NewWeighted(n), perClient: max(1, n*3/4), queues: map[string]*queue{}}
}

// Take waits for a client's turn, and spends it on work.
func (t *Turns) Take(ctx context.Context, client string, work func() error) error {
	own := t.join(client)
	defer t.leave(client)
	for _, turns := range []*semaphore.Weighted{own, t.all} {
		if err := turns.Acquire(ctx, 1); err != nil {
			return err
		}
		defer turns.Release(1)
	}
	return work()
}

func (t *Turns) join(client string) *semaphore.Weighted {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues[client] == nil {
		t.queues[client] = &queue{turns: semaphore.NewWeighted(t.perClient)}
	}
	t.queues[client].requests++
	return t.queues[client].turns
}

func (t *Turns) leave(client string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues[client].requests--; t.queues[client].requests == 0 {
		delete(t.queues, client)
	}
}

package access_test

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/testenv"
)

func TestPoolCannotBeCornered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, cut := access.NewPool(2), 0
		// download takes a place, and then writes to a client who never reads.
		download := func(client string) error {
			reader, writer := io.Pipe()
			t.Cleanup(func() { reader.Close() })
			transfer := pool.Begin(client, func() { cut++; reader.Close() })
			if err := transfer.Grow(1); err != nil {
				return err
			}
			go func() {
				defer transfer.End()
				_, _ = transfer.Writer(writer).Write([]byte("x"))
			}()
			synctest.Wait()
			return nil
		}
		for _, step := range []struct {
			client  string
			wait    time.Duration
			crowded bool
			cut     int
		}{
			{client: "greedy"}, {client: "greedy"}, {client: "greedy", crowded: true},
			{client: "second", cut: 1},
			{client: "third", crowded: true, cut: 1}, // the others have only their fair share
			{client: "third", wait: time.Second, cut: 2},
		} {
			time.Sleep(step.wait)
			if err := download(step.client); errors.Is(err, access.ErrCrowded) != step.crowded || cut != step.cut {
				t.Fatalf("%+v: %v, with %d cut", step, err, cut)
			}
		}
	})
}

func TestOneClientCannotTakeEveryTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns, working := access.NewTurns(4), make(chan struct{}, 10)
		ctx, finish := context.WithCancel(t.Context())
		defer finish()
		for range cap(working) {
			go func() {
				_ = turns.Take(ctx, "greedy", func() error { working <- struct{}{}; <-ctx.Done(); return nil })
			}()
		}
		if synctest.Wait(); len(working) != 3 {
			t.Errorf("one client has %d turns", len(working))
		}
		testenv.OK(t, turns.Take(ctx, "other", func() error { return nil }))
	})
}

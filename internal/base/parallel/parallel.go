// Package parallel spreads a stream of work over goroutines, keeping its order.
package parallel

import (
	"iter"
	"runtime"
	"sync"
)

// lookahead is how many items per worker may be under way, so that one slow
// item does not leave the other workers idle at once.
const lookahead = 8

// Map yields f of each item, in the order of the items. It calls f on this many
// goroutines, or on one per core if workers is not positive, and reads only a
// few items per worker ahead of its consumer.
//
// Items are read on a goroutine of Map's own, so a result is yielded even while
// the next item is awaited. An item must not share memory with later ones.
// When the loop ends, early or not, items and every call of f have returned.
func Map[In, Out any](items iter.Seq[In], workers int, f func(In) Out) iter.Seq[Out] {
	if workers <= 0 {
		workers = runtime.GOMAXPROCS(0)
	}
	type job struct {
		item   In
		result chan Out
	}
	return func(yield func(Out) bool) {
		jobs := make(chan job, workers*lookahead)
		ordered := make(chan chan Out, workers*lookahead)
		stop := make(chan struct{})
		var running sync.WaitGroup
		defer running.Wait()
		defer close(stop)

		running.Go(func() {
			defer close(jobs)
			defer close(ordered)
			for item := range items {
				result := make(chan Out, 1)
				select {
				case ordered <- result:
					jobs <- job{item, result}
				case <-stop:
					return
				}
			}
		})
		for range workers {
			running.Go(func() {
				for j := range jobs {
					select {
					case <-stop:
					default:
						j.result <- f(j.item)
					}
				}
			})
		}
		for result := range ordered {
			if !yield(<-result) {
				return
			}
		}
	}
}

// Count yields the numbers from 0 up to n.
func Count(n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := range n {
			if !yield(i) {
				return
			}
		}
	}
}

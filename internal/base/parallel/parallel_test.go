package parallel

import (
	"iter"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// naturals never ends, and counts how many numbers were taken.
func naturals(taken *atomic.Int64) iter.Seq[int] {
	return func(yield func(int) bool) {
		for n := 0; yield(n); n++ {
			taken.Add(1)
		}
	}
}

func TestOrderIsKeptWhileWorkOverlaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		delays := []time.Duration{4, 3, 2, 1}
		got := slices.Collect(Map(slices.Values(delays), 4, func(d time.Duration) time.Duration {
			time.Sleep(d)
			return d
		}))
		if elapsed := time.Since(start); !slices.Equal(got, delays) || elapsed != 4 {
			t.Errorf("got %v after %v, want %v after the longest of them", got, elapsed, delays)
		}
	})
}

// synctest also fails the test if a goroutine is left behind.
func TestReadAheadIsBoundedAndStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const workers = 3
		var taken atomic.Int64
		for n := range Map(naturals(&taken), workers, func(n int) int { return n }) {
			synctest.Wait()
			if ahead := int(taken.Load()) - n - 1; ahead > workers*lookahead {
				t.Fatalf("read %d items ahead", ahead)
			}
			if n == 100 {
				break
			}
		}
	})
}

func TestResultDoesNotWaitForNextItem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		seen := make(chan int)
		items := func(yield func(int) bool) {
			if yield(1) {
				yield(<-seen + 1)
			}
		}
		last := 0
		for last = range Map(items, 0, func(n int) int { return n }) {
			if last == 1 {
				seen <- last
			}
		}
		if last != 2 {
			t.Errorf("the last result is %d, want 2", last)
		}
	})
}

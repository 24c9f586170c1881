package bench

import (
	"crypto/ed25519"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// measureCeiling returns how many statements a second this machine could check if all
// its cores did nothing but two crypto/ed25519 verifications for each.
func measureCeiling(over time.Duration) float64 {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public, message := key.Public().(ed25519.PublicKey), slices.Repeat([]byte("x"), 700)
	signature := ed25519.Sign(key, message)
	var verified atomic.Int64
	var cores sync.WaitGroup
	start := time.Now()
	for range runtime.GOMAXPROCS(0) {
		cores.Go(func() {
			for time.Since(start) < over && ed25519.Verify(public, message, signature) {
				verified.Add(1)
			}
		})
	}
	cores.Wait()
	return float64(verified.Load()) / 2 / time.Since(start).Seconds()
}

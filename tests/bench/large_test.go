//go:build linux

package bench

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/load"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

// BenchmarkLargeLog grows a log to SCITTD_BENCH_ENTRIES. Rates are compared as
// shares of the ceiling, which drifts on a shared machine.
func BenchmarkLargeLog(b *testing.B) {
	size, err := strconv.Atoi(os.Getenv("SCITTD_BENCH_ENTRIES"))
	if err != nil {
		size = 2_000_000
	}
	onBoth(b, func(b *testing.B, db testdb.DB) {
		s := serve(b, db)
		fresh := s.run(runSize, clients)
		freshMemory := s.peakMemory()
		s.Stop()
		s.pad(size)

		start := time.Now()
		s.Process = testbin.Serve(b, db)
		b.ReportMetric(time.Since(start).Seconds(), "start-s")
		s.target.URLs = []string{s.URL}
		undisturbed := s.report(s.run(runSize, clients))
		b.ReportMetric(undisturbed.share/fresh.share, "of-fresh")
		b.ReportMetric(freshMemory, "fresh-MB")
		b.ReportMetric(s.peakMemory(), "peak-MB")
		b.ReportMetric(s.diskPerEntry()/float64(undisturbed.Bytes), "disk/statement")

		var tiles int
		var monitorCPU time.Duration
		s.during = func(ctx context.Context) { tiles, monitorCPU = s.downloadTiles(ctx) }
		disturbed := s.run(runSize, clients)
		wall := time.Duration(disturbed.Seconds * float64(time.Second))
		b.ReportMetric(disturbed.share*disturbed.Seconds/net(wall, monitorCPU)/undisturbed.share, "while-monitored")
		b.ReportMetric(float64(tiles)/disturbed.Seconds, "tiles/s")
		b.ReportMetric(s.peakMemory(), "monitored-MB")
	})
}

// pad fills the log with rows of the workload's shape, without signing or
// checking them: copies of its last entries under new IDs and index keys.
func (s *service) pad(size int) {
	ctx := s.b.Context()
	in := testenv.Must(instance.Open(ctx, instance.Config{DataDir: s.db.DataDir, DatabaseURL: s.db.URL}))
	defer func() { testenv.OK(s.b, in.Close()) }()
	models, _, err := in.Store.Scan(ctx, row.Range{From: 1, To: 1001, Limit: 1000})
	testenv.OK(s.b, err)
	for err := range parallel.Map(parallel.Count(size-s.entries), 2048, func(i int) error {
		content := models[i%len(models)].Content
		content.Statement = slices.Clone(content.Statement)
		binary.BigEndian.PutUint64(content.Statement[len(content.Statement)-8:], uint64(i))
		id := sha256.Sum256(content.Statement)
		content.Keys[row.ByInvocation], content.Keys[row.ByReceipt] = row.Key(id[8:24]), row.Key(id[16:])
		_, err := in.Log.Append(ctx, &log.Submission{ID: id, Content: content})
		return err
	}) {
		testenv.OK(s.b, err)
	}
	s.entries = size
	if s.db.URL != "" { // what a log of this age would have done long ago
		testenv.OK(s.b, s.db.Exec(`VACUUM ANALYZE entries`))
		testenv.OK(s.b, s.db.Exec(`CHECKPOINT`))
	}
}

// downloadTiles fetches every full tile and bundle in turn, again and again,
// until ctx ends. It returns how many it got and the CPU that it used.
func (s *service) downloadTiles(ctx context.Context) (count int, cpu time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	threadCPU := func() time.Duration {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_THREAD, &usage) // it cannot fail with these arguments
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	conn := testenv.Must(load.Dial(ctx, s.URL, s.target))
	defer conn.Close()
	start := threadCPU()
	for n := 0; ctx.Err() == nil; n = (n + 1) % (s.entries / tile.Width) {
		tiles := []tile.Tile{{Level: tile.Entries, N: uint64(n)}}
		for level, end := 0, n+1; ; level, end = level+1, end/tile.Width {
			if tiles = append(tiles, tile.Tile{Level: level, N: uint64(end - 1)}); end%tile.Width != 0 {
				break
			}
		}
		for _, t := range tiles {
			t.Width = tile.Width
			if status, _, err := conn.Do("/"+t.Path(), nil); status != http.StatusOK {
				s.b.Errorf("%s: %d, %v", t.Path(), status, err)
				return count, 0
			}
			count++
		}
	}
	return count, threadCPU() - start
}

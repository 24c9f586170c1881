//go:build linux

package bench

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/load"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

// The standard workload.
const (
	runSize        = 40_000
	clients        = 256
	standardFormat = outcome.Name
	feedPrefix     = "load/"
)

func newWorkload(format string, kind identity.Kind) *load.Workload {
	return testenv.Must(load.NewWorkload(format, kind, 100, feedPrefix))
}

func onBoth(b *testing.B, measure func(*testing.B, testdb.DB)) {
	b.Run("postgres", func(b *testing.B) { measure(b, testdb.Postgres(b)) })
	b.Run("sqlite", func(b *testing.B) { measure(b, testdb.SQLite(b)) })
}

// A service is a running scittd under measurement.
type service struct {
	*testbin.Process
	b        *testing.B
	db       testdb.DB
	trust    *scitt.Trust
	target   load.Target
	workload *load.Workload
	// during, if set, runs for as long as statements are being sent.
	during func(context.Context)

	entries int
	last    []load.Request
}

func serve(b *testing.B, db testdb.DB) *service { return serveWith(b, db, nil) }

func serveWith(b *testing.B, db testdb.DB, tlsConfig *tls.Config, args ...string) *service {
	s := &service{Process: testbin.Serve(b, db, args...), b: b, db: db, workload: newWorkload(standardFormat, identity.Ed25519)}
	s.target = load.Target{URLs: []string{s.URL}, TLS: tlsConfig}
	fetched := testenv.Must(testenv.Must(client.New(client.Config{URL: s.URL, TLS: tlsConfig})).Trust(b.Context()))
	s.trust = testenv.Must(scitt.ParseTrust(testenv.Must(fetched.Bytes())))
	return s
}

// A result is a run with its share of the ceiling, measured just before and after.
type result struct {
	load.Result
	ceiling, share float64
}

func (s *service) run(statements, clients int) result {
	defer cli.HeapFloor(256 << 20)()
	s.last = testenv.Must(s.workload.Make(statements))
	runtime.GC()
	ceiling := measureCeiling(time.Second / 2)

	sending, stop := context.WithCancel(s.b.Context())
	var beside sync.WaitGroup
	if s.during != nil {
		beside.Go(func() { s.during(sending) })
	}
	r, err := load.Run(s.b.Context(), s.target, s.last, clients)
	stop()
	beside.Wait()
	testenv.OK(s.b, err)

	ceiling = (ceiling + measureCeiling(time.Second/2)) / 2
	testenv.OK(s.b, load.Verify(s.trust, s.last))
	s.entries += statements
	return result{r, ceiling, r.PerSecond / ceiling}
}

func (s *service) report(r result) result {
	for unit, value := range map[string]float64{
		"ns/op": 0, "statements/s": r.PerSecond, "ceiling/s": r.ceiling, "of-ceiling": r.share,
		"p50-ms": r.P50, "p99/p50": r.P99 / r.P50, "bytes": float64(r.Bytes),
	} {
		s.b.ReportMetric(value, unit)
	}
	return r
}

// net returns the seconds that work would have taken without others' CPU time.
func net(wall, othersCPU time.Duration) float64 {
	return (wall - othersCPU/time.Duration(runtime.NumCPU())).Seconds()
}

func column[T any](s *service, query string) []T {
	conn := testenv.Must(pgx.Connect(s.b.Context(), s.db.URL))
	defer conn.Close(s.b.Context())
	return testenv.Must(pgx.CollectRows(testenv.Must(conn.Query(s.b.Context(), query)), pgx.RowTo[T]))
}

// diskPerEntry counts tables and indexes, but not the write-ahead log, which is reused.
func (s *service) diskPerEntry() float64 {
	if s.db.URL != "" {
		return float64(column[int64](s, `SELECT pg_total_relation_size('entries') + pg_total_relation_size('heads')`)[0]) / float64(s.entries)
	}
	testenv.OK(s.b, s.db.Exec(`PRAGMA wal_checkpoint(FULL)`))
	return float64(testenv.Must(os.Stat(filepath.Join(s.db.DataDir, "log.db"))).Size()) / float64(s.entries)
}

// cpu returns the CPU time so far of the service and of its database connections.
func (s *service) cpu() (total time.Duration) {
	for _, pid := range append(column[int](s, `SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()`), s.Pid) {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		if err != nil {
			continue // the database is on another machine
		}
		for _, ticks := range strings.Fields(string(stat))[13:15] {
			total += time.Duration(testenv.Must(strconv.Atoi(ticks))) * 10 * time.Millisecond
		}
	}
	return total
}

// peakMemory returns the most that the service has had resident, in megabytes.
func (s *service) peakMemory() float64 {
	_, rest, _ := strings.Cut(string(testenv.File(s.b, fmt.Sprintf("/proc/%d/status", s.Pid))), "VmHWM:")
	return testenv.Must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}

// saveStatements writes the transparent statements of the last run, one to a file.
func (s *service) saveStatements(dir string) {
	testenv.OK(s.b, os.Mkdir(dir, 0o700))
	for err := range parallel.Map(parallel.Count(len(s.last)), 0, func(i int) error {
		statement := testenv.Must(scitt.ParseStatement(s.last[i].Body))
		return os.WriteFile(filepath.Join(dir, statement.ID().String()), statement.Transparent(s.last[i].LogReceipt), 0o600)
	}) {
		testenv.OK(s.b, err)
	}
}

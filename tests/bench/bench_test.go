//go:build linux

// Package bench measures the real programs. Each benchmark is one run of a
// fixed size: see `make bench` and docs/performance.md.
package bench

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/scittd/scittd/internal/load"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

func BenchmarkRegister(b *testing.B) {
	onBoth(b, func(b *testing.B, db testdb.DB) {
		s := serve(b, db)
		r := s.report(s.run(runSize, clients))
		b.ReportMetric(s.diskPerEntry()/float64(r.Bytes), "disk/statement")
	})
}

func BenchmarkOneClient(b *testing.B) {
	onBoth(b, func(b *testing.B, db testdb.DB) {
		s := serve(b, db)
		s.run(4000, clients) // every key is in use
		r := s.run(3000, 1)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(r.P50, "p50-ms")
		b.ReportMetric(r.P99, "p99-ms")
		if db.URL != "" {
			commit := oneRowCommit(b, db.URL)
			b.ReportMetric(commit, "commit-ms")
			b.ReportMetric(r.P50/commit, "p50/commit")
		}
	})
}

// oneRowCommit returns the median time, in milliseconds, to commit one row of
// a statement's size.
func oneRowCommit(b *testing.B, url string) float64 {
	conn := testenv.Must(pgx.Connect(b.Context(), url))
	defer conn.Close(b.Context())
	testenv.Must(conn.Exec(b.Context(), `CREATE TABLE yardstick (n bigint PRIMARY KEY, data bytea)`))
	times, data := make([]time.Duration, 3000), make([]byte, 1000)
	for n := range times {
		start := time.Now()
		testenv.Must(conn.Exec(b.Context(), `INSERT INTO yardstick VALUES ($1, $2)`, n, data))
		times[n] = time.Since(start)
	}
	return load.Quantile(times, 0.5)
}

// BenchmarkVariant changes one thing at a time, on PostgreSQL.
func BenchmarkVariant(b *testing.B) {
	variant := func(name string, setUp func(*testing.B, testdb.DB) *service) {
		b.Run(name, func(b *testing.B) {
			s := setUp(b, testdb.Postgres(b))
			s.report(s.run(runSize/2, clients))
		})
	}
	workload := func(format string, kind identity.Kind) func(*testing.B, testdb.DB) *service {
		return func(b *testing.B, db testdb.DB) *service {
			s := serve(b, db)
			s.workload = newWorkload(format, kind)
			return s
		}
	}
	variant("ES256", workload(standardFormat, identity.P256))
	variant(agentreceipt.Name, workload(agentreceipt.Name, identity.Ed25519))
	variant(xaip.Name, workload(xaip.Name, identity.Ed25519))
	variant(sep2787.ReceiptName, workload(sep2787.ReceiptName, identity.Ed25519))
	variant("TLS-and-token", func(b *testing.B, db testdb.DB) *service {
		root := testca.NewRoot()
		cert, pair := root.Issue("log", testca.ForLoopback), filepath.Join(db.DataDir, "tls.pem")
		testenv.OK(b, os.WriteFile(pair, append(cert.PEM(), testenv.Must(cert.Key.PEM())...), 0o600))
		s := serveWith(b, db, &tls.Config{RootCAs: identity.Pool(root.Certificate)}, "--tls-cert", pair, "--tls-key", pair)
		token := testbin.Want(b, 0, db.DataDir, "scittd", append([]string{"token", "create", "bench", "--scope", "register"}, testbin.Flags(db)...)...)
		s.target.Token = strings.TrimSpace(token.Stdout)
		return s
	})
	variant("three-replicas", func(b *testing.B, db testdb.DB) *service {
		s := serve(b, db)
		for range 2 {
			replica := testbin.Serve(b, testdb.DB{DataDir: b.TempDir(), URL: db.URL}, "--key-dir", filepath.Join(db.DataDir, "keys"))
			s.target.URLs = append(s.target.URLs, replica.URL)
		}
		return s
	})
	variant("commit-plus-2ms", func(b *testing.B, db testdb.DB) *service {
		db.URL += "&commit_delay=2000&commit_siblings=0"
		return serve(b, db)
	})
}

// BenchmarkCheck runs the programs that verify in bulk. Their rate is net of
// the CPU that the service and its database took.
func BenchmarkCheck(b *testing.B) {
	s := serve(b, testdb.Postgres(b))
	s.run(runSize, clients)
	dir := b.TempDir()
	cli := func(b *testing.B, args ...string) { testbin.Want(b, 0, dir, "scitt-cli", args...) }
	cli(b, "trust", "--url", s.URL, "--out", "trust.json")
	cli(b, "export", "--url", s.URL, "--feed-prefix", feedPrefix, "--out", "bundle.zip")
	s.saveStatements(filepath.Join(dir, "statements"))
	for _, args := range [][]string{
		{"audit", "audit", "--url", s.URL},
		{"verify-bundle", "verify", "--quiet", "bundle.zip"},
		{"verify-files", "verify", "--quiet", "statements"},
	} {
		b.Run(args[0], func(b *testing.B) {
			ceiling, serving, start := measureCeiling(time.Second), s.cpu(), time.Now()
			cli(b, append(args[1:], "--trust", "trust.json")...)
			rate := runSize / net(time.Since(start), s.cpu()-serving)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(rate, "entries/s")
			b.ReportMetric(2*rate/(ceiling+measureCeiling(time.Second)), "of-ceiling")
		})
	}
}

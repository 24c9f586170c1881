//go:build linux

package faults_test

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

func ownDatabase(t *testing.T) (*testdb.Cluster, testdb.DB) {
	cluster := testdb.OwnCluster(t)
	return cluster, testdb.DB{DataDir: t.TempDir(), URL: cluster.URL("postgres")}
}

func alterSystem(t *testing.T, db testdb.DB, setting string) {
	t.Helper()
	testenv.OK(t, db.Exec(`ALTER SYSTEM `+setting))
	testenv.OK(t, db.Exec(`SELECT pg_reload_conf()`))
}

func TestPostgresFails(t *testing.T) {
	t.Parallel()
	cluster, db := ownDatabase(t)
	l, random := newLoad(t), seeded(t)
	a := l.serve(db)
	b := a.peer(db.URL)

	t.Log("it crashes")
	for range rounds(2) {
		a.works()
		time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		testenv.OK(t, cluster.Crash())
		a.refuses()
		a.unready("unavailable")
		if alive := a.ask("/healthz", nil); alive.status != http.StatusOK {
			t.Errorf("/healthz answered %d without the database", alive.status)
		}
		testenv.OK(t, cluster.Start())
		b.works()
	}

	t.Log("it restarts while the replicas are idle, which no client notices")
	a.works()
	l.paused(func() {
		testenv.OK(t, cluster.Crash())
		testenv.OK(t, cluster.Start())
		time.Sleep(time.Second) // connections used more recently than this are not checked
		for _, got := range []answer{a.ask("/readyz", nil), a.register(newStatement(0))} {
			if got.status >= 300 {
				t.Errorf("after a restart the answer was %d: %s", got.status, got.body)
			}
		}
	})

	t.Log("it can write no more")
	failed := a.failed.Load()
	await(t, "the disk to be full", func() bool {
		var pid int
		conn := connect(t, db)
		defer conn.Close()
		// The server may be recovering, and the process may have ended.
		if conn.QueryRow(`SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted`).Scan(&pid) == nil {
			_ = cluster.Command(prlimit(t), "--pid", strconv.Itoa(pid), "--fsize=0:").Run()
		}
		return a.failed.Load() > failed
	})
	testenv.OK(t, cluster.Crash())
	testenv.OK(t, cluster.Start())

	for _, setting := range []string{"fsync", "synchronous_commit"} {
		t.Log("it is told to turn off", setting)
		a.works()
		alterSystem(t, db, `SET `+setting+` = off`)
		a.refuses()
		wontServe(t, testdb.DB{DataDir: t.TempDir(), URL: db.URL}, "set to lose commits", keyFlag(db))
		alterSystem(t, db, `RESET `+setting)
	}
	a.works()
	b.works()
	l.audit(db)
}

func TestConnectionsAreCut(t *testing.T) {
	t.Parallel()
	db, l := testdb.Postgres(t), newLoad(t)
	network, admin := newProxy(t, db.URL), connect(t, db)
	r := l.serve(testdb.DB{DataDir: db.DataDir, URL: with(network.url, "application_name", "cut")})
	for round := range rounds(8) {
		r.works()
		await(t, "a write", network.cut(round&1 == 0).sprung.Load)
		await(t, "the next write", network.cut(round&2 == 0).sprung.Load)
		r.works()
		value[int](t, admin, `SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'cut'`)
	}
	r.works()
	l.audit(db)
}

// synchronousStandby starts a standby without which primary completes no commit.
func synchronousStandby(t *testing.T, primary testdb.DB) *testdb.Cluster {
	standby := testenv.Must(testdb.NewCluster())
	t.Cleanup(standby.Remove)
	testenv.OK(t, standby.Run("pg_basebackup", "-d", primary.URL, "-D", standby.DataDir(), "--write-recovery-conf", "--checkpoint=fast", "--no-sync"))
	testenv.OK(t, standby.Start())
	alterSystem(t, primary, `SET synchronous_standby_names = '*'`)
	admin := connect(t, primary)
	await(t, "the standby", func() bool {
		return value[bool](t, admin, `SELECT count(*) > 0 FROM pg_stat_replication WHERE sync_state = 'sync'`)
	})
	return standby
}

func TestFailover(t *testing.T) {
	t.Parallel()
	for name, standbyAway := range map[string]bool{"the primary dies": false, "it dies after cancelled commits": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, db := ownDatabase(t)
			standby, l := synchronousStandby(t, db), newLoad(t)
			promoted := testdb.DB{DataDir: filepath.Join(t.TempDir(), "absent"), URL: standby.URL("postgres")}
			a := l.serve(testdb.DB{DataDir: db.DataDir, URL: via(db.URL, host(db.URL), host(promoted.URL))})
			b := a.peer(via(db.URL, host(promoted.URL), host(db.URL)))
			b.works()
			onStandby := connect(t, promoted)
			await(t, "the log to reach the standby", func() bool {
				var size int
				return onStandby.QueryRow(`SELECT max(size) FROM heads`).Scan(&size) == nil
			})
			reader := l.serve(promoted, "--read-only")
			a.works()

			if standbyAway {
				// Each of these commits becomes visible, and is then lost with the primary.
				testenv.OK(t, standby.Crash())
				admin, cancelled := connect(t, db), 0
				await(t, "commits to cancel", func() bool {
					cancelled += value[int](t, admin, `SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)
					return cancelled >= 40
				})
			}
			testenv.OK(t, primary.Crash())
			a.refuses()
			if standbyAway {
				testenv.OK(t, standby.Start())
			}
			testenv.OK(t, standby.Run("pg_ctl", "promote", "-w", "-D", standby.DataDir()))
			a.works()
			b.works()
			await(t, "the read-only replica", func() bool { return reader.ask("/readyz", nil).status == http.StatusOK })
			l.audit(promoted)
		})
	}
}

func TestReadOnlyOnAStandby(t *testing.T) {
	t.Parallel()
	_, db := ownDatabase(t)
	standby, l := synchronousStandby(t, db), newLoad(t)
	writer := l.serve(testdb.DB{DataDir: db.DataDir, URL: with(db.URL, "synchronous_commit", "remote_apply")})
	writer.works()
	copied := testdb.DB{DataDir: filepath.Join(t.TempDir(), "absent"), URL: standby.URL("postgres")}
	wontServe(t, copied, "", keyFlag(db))
	reader := l.serve(copied, "--read-only")

	scittd(t, db, 0, "generation 2", "rotate-key")
	writer.works()
	l.trust = testenv.Must(l.client(reader.process.URL).UpdateTrust(t.Context()))
	if got := reader.ask("/entries", newStatement(0).Bytes()); got.Reason != "read_only" {
		t.Errorf("a registration was answered with %d: %s", got.status, got.body)
	}
	// This reads entries, tiles and listings, while the log grows.
	report, err := auditURL(t, reader.process.URL, l.trust)
	if err != nil || report.TreeOnly || report.Rotations != 1 {
		t.Errorf("auditing the read-only replica: %+v, %v", report, err)
	}
	s := newStatement(0)
	given := writer.register(s)
	if served := reader.ask("/entries/"+s.ID().String(), nil); string(served.body) != string(given.body) {
		t.Errorf("the read-only replica served another log receipt, with status %d", served.status)
	}
	if _, err := os.Stat(copied.DataDir); err == nil {
		t.Error("the read-only replica made a data directory")
	}
	l.audit(db)
}

func TestPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	program, _ := exec.LookPath("pgbouncer")
	if program = cmp.Or(program, "/usr/sbin/pgbouncer"); exec.Command(program, "--version").Run() != nil {
		testenv.Missing(t, "PgBouncer was left out: install it")
	}
	cluster, db := ownDatabase(t)
	port, settings := testenv.Must(testdb.FreePort()), filepath.Join(cluster.Dir, "pgbouncer.ini")
	testenv.OK(t, os.WriteFile(settings, fmt.Appendf(nil, `[databases]
postgres = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`, cluster.Port, port), 0o644))
	testbin.Start(t, cluster.Command(program, settings)).Await(t, `process up`)

	l, pooled := newLoad(t), with(via(db.URL, fmt.Sprint("127.0.0.1:", port)), "default_query_exec_mode", "cache_describe")
	a := l.serve(testdb.DB{DataDir: db.DataDir, URL: pooled})
	b := a.peer(pooled)
	for range rounds(2) {
		b.works()
		b.kill()
		a.works()
		b.start()
	}
	if _, err := auditURL(t, a.process.URL, l.trust); err != nil || a.failed.Load() > 0 {
		t.Errorf("%d registrations failed, and the audit gave: %v", a.failed.Load(), err)
	}
	l.audit(db)
}

func auditURL(t *testing.T, url string, trust *scitt.Trust) (audit.Report, error) {
	return audit.Remote(t.Context(), testenv.Must(client.New(client.Config{URL: url, Trust: trust})), audit.Options{})
}

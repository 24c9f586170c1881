//go:build linux

package faults_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

func TestKill(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		random := seeded(t)
		interrupt := func(p *testbin.Process) {
			time.Sleep(time.Duration(random.IntN(120_000)) * time.Microsecond)
			p.Kill()
		}
		for range 3 {
			interrupt(launchServe(t, db, "--origin", origin)) // while it creates the log
		}
		l := newLoad(t)
		r := l.serve(db)
		for round := range rounds(10) {
			r.works()
			time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
			r.kill()
			if round%3 == 0 {
				interrupt(launchServe(t, db)) // while it recovers
			}
			r.start()
		}
		r.works()
		l.audit(db)
	})
}

func TestReplicasStartTogether(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		var processes []*testbin.Process
		for range 4 {
			own := db
			if db.URL != "" {
				own.DataDir = t.TempDir()
			}
			processes = append(processes, launchServe(t, own, keyFlag(db)))
		}
		l := newLoad(t)
		var targets []*target
		for _, p := range processes {
			targets = append(targets, l.aim(p.Await(t, serving)[1], false))
		}
		for _, at := range targets {
			at.works()
		}
		l.audit(db)
	})
}

func TestAStalledMigrationIsTakenOver(t *testing.T) {
	t.Parallel()
	db := testdb.Postgres(t)
	network := newProxy(t, db.URL)
	trap, resume := network.stall(t, "CREATE TABLE entries")
	stalled := launchServe(t, testdb.DB{DataDir: t.TempDir(), URL: network.url}, keyFlag(db))
	await(t, "the migration", trap.sprung.Load)
	l := newLoad(t)
	r := l.serve(db)
	resume()
	stalled.Await(t, `migrating the database`)
	r.works()
	l.audit(db)
}

func TestThreeReplicas(t *testing.T) {
	t.Parallel()
	db, l := testdb.Postgres(t), newLoad(t)
	network, admin := newProxy(t, db.URL), connect(t, db)
	steady := l.serve(db)
	killed, paused := steady.peer(db.URL), steady.peer(with(network.url, "application_name", "paused"))

	// stopWhile stops the replica at a moment when it holds the lock, or waits for it.
	stopWhile := func(granted bool) {
		await(t, "the moment to stop", func() bool {
			testenv.OK(t, paused.process.Signal(syscall.SIGSTOP))
			caught := value[bool](t, admin, `SELECT count(*) > 0 FROM pg_locks JOIN pg_stat_activity USING (pid)
				WHERE datname = current_database() AND application_name = 'paused' AND locktype = 'advisory' AND granted = $1`, granted)
			if !caught {
				testenv.OK(t, paused.process.Signal(syscall.SIGCONT))
			}
			return caught
		})
	}
	for range rounds(1) {
		for _, granted := range []bool{true, false} {
			paused.works()
			stopWhile(granted)
			killed.kill()
			steady.works()
			killed.start()
			killed.works()
			testenv.OK(t, paused.process.Signal(syscall.SIGCONT))
		}
		// No timeout of the server's runs half way through a pipelined write.
		trap, resume := network.stall(t, inBatch)
		await(t, "a write", trap.sprung.Load)
		steady.works()
		resume()
	}
	for _, r := range []*replica{steady, killed, paused} {
		r.works()
	}
	l.audit(db)
}

func TestAFailedStartCreatesNothing(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		scittd(t, db, 0, "Created", "init")
		absent := filepath.Join(t.TempDir(), "absent")
		wontServe(t, db, "its keys are not in", "--key-dir", absent)
		wontServe(t, testdb.DB{DataDir: absent}, "no log in SQLite", keyFlag(db))
		if db.URL != "" {
			wontServe(t, testdb.DB{DataDir: absent, URL: db.URL}, "its keys are not in")
			wontServe(t, testdb.DB{DataDir: db.DataDir}, "neither its keys nor its database", "--key-dir", absent)
		}
		if _, err := os.Stat(absent); err == nil {
			t.Errorf("%s was created", absent)
		}
	})
}

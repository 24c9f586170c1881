//go:build linux

package faults_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

func TestSQLiteBackupAndRollback(t *testing.T) {
	t.Parallel()
	db, l, dir := testdb.SQLite(t), newLoad(t), t.TempDir()
	older, newest, seen := filepath.Join(dir, "older.db"), filepath.Join(dir, "newest.db"), filepath.Join(dir, "checkpoint")
	r := l.serve(db)
	r.works()
	scittd(t, db, 0, "Saved", "backup", older)
	scittd(t, db, 2, "exists already", "backup", older)
	scittd(t, db, 2, "stop scittd first", "restore", older)
	r.works()
	testenv.OK(t, os.WriteFile(seen, r.checkpoint().body, 0o600))
	r.kill()
	scittd(t, db, 0, "Saved", "backup", newest)

	// Each kind of evidence is enough by itself: the mark, the database, a checkpoint.
	path, mark := filepath.Join(db.DataDir, "log.db"), filepath.Join(db.DataDir, "newest-head")
	scittd(t, db, 1, "newest-head shows", "restore", older)
	testenv.OK(t, os.Rename(mark, mark+".away"))
	scittd(t, db, 1, "log.db shows", "restore", older)
	testenv.OK(t, os.Rename(mark+".away", mark))
	elsewhere := testdb.SQLite(t)
	scittd(t, elsewhere, 1, "checkpoint shows", "restore", older, "--checkpoint", seen)

	// With no evidence a restore can only warn, and the audit is what finds the loss.
	scittd(t, elsewhere, 0, "Nothing here shows", "restore", older)
	l.paused(func() { testenv.WantError(t, l.verify(elsewhere.Open(t)), "is lost") })

	replace := func(contents []byte) {
		for _, suffix := range []string{"", "-wal", "-shm"} {
			testenv.OK(t, os.RemoveAll(path+suffix))
		}
		if contents != nil {
			testenv.OK(t, os.WriteFile(path, contents, 0o600))
		}
	}
	replace(testenv.File(t, older))
	wontServe(t, db, "restored from an older backup")
	scittd(t, db, 1, "was not backed up", "backup", filepath.Join(dir, "stale.db"))
	replace(nil)
	wontServe(t, db, "would fork")
	replace([]byte{})
	wontServe(t, db, "would fork")
	replace(bytes.Repeat([]byte("damage"), 1000))
	wontServe(t, db, "not a database")

	scittd(t, db, 0, "is kept as", "restore", newest, "--checkpoint", seen)
	r.start()
	r.works()
	l.audit(db)
}

// This follows the procedure in docs/operations.md.
func TestPostgresBackupAndRollback(t *testing.T) {
	t.Parallel()
	cluster, admin := ownDatabase(t)
	db, l := testdb.DB{DataDir: t.TempDir(), URL: cluster.URL("log")}, newLoad(t)
	dump := func(file string) {
		testenv.OK(t, cluster.Run("pg_dump", "--format=custom", "--file", file, db.URL))
	}
	restore := func(file string) {
		testenv.OK(t, cluster.Run("pg_restore", "--single-transaction", "--no-owner", "--dbname", db.URL, file))
	}
	empty := func() {
		testenv.OK(t, admin.Exec(`DROP DATABASE IF EXISTS log WITH (FORCE)`))
		testenv.OK(t, admin.Exec(`CREATE DATABASE log`))
	}
	empty()
	running := l.serve(db)
	restarted := running.peer(db.URL)
	running.works()
	dump("older")
	running.works()
	restarted.works()
	restarted.kill()
	l.paused(func() {
		dump("newest")
		empty()
	})

	running.refuses()
	running.unready("unavailable")
	wontServe(t, restarted.db, "would fork", keyFlag(db))
	restore("older")
	if got := running.unready("integrity"); !strings.Contains(got.Detail, "restored from an older backup") {
		t.Errorf("/readyz says: %s", got.Detail)
	}
	running.refuses()
	wontServe(t, restarted.db, "restored from an older backup", keyFlag(db))

	// A replica with no memory does fork the log. The others never join it.
	forgetful := newLoad(t)
	fork := forgetful.serve(testdb.DB{DataDir: t.TempDir(), URL: db.URL}, keyFlag(db))
	await(t, "the fork to outgrow the log", func() bool {
		return strings.Contains(running.unready("integrity").Detail, "another history")
	})
	running.refuses()
	wontServe(t, restarted.db, "another history", keyFlag(db))
	fork.kill()

	empty()
	restore("newest")
	scittd(t, db, 0, "", "check")
	testenv.WantError(t, db.Exec(`DELETE FROM heads`), "append-only")
	restarted.start()
	restarted.works()
	running.works()
	l.audit(db)
}

func TestEditsAreNeverSignedOver(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		l, admin := newLoad(t), connect(t, db)
		r := l.serve(db)
		reader := l.serve(db, "--read-only")
		// edit changes a byte of a row, counted from the end, and returns what undoes that.
		edit := func(table, column, key string, fromEnd int) (undo func()) {
			row := value[int64](t, admin, `SELECT max(`+key+`) FROM `+table)
			good := value[[]byte](t, admin, `SELECT `+column+` FROM `+table+` WHERE `+key+` = $1`, row)
			bad, update := bytes.Clone(good), `UPDATE `+table+` SET `+column+` = $1 WHERE `+key+` = $2`
			if at := &bad[len(bad)-fromEnd]; *at == 'A' {
				*at = 'B'
			} else {
				*at = 'A'
			}
			db.Tamper(t, update, bad, row)
			return func() { db.Tamper(t, update, good, row) }
		}
		var undo func()
		for range rounds(1) {
			for _, column := range []string{"signature", "checkpoint"} {
				r.works()
				l.paused(func() { undo = edit("heads", column, "size", 20) })
				size := value[int](t, admin, `SELECT max(size) FROM heads`)
				r.refuses()
				r.unready("integrity")
				reader.unready("integrity")
				wontServe(t, db, "integrity checks")
				if now := value[int](t, admin, `SELECT max(size) FROM heads`); now != size {
					t.Fatalf("the log grew from %d to %d on a head with an edited %s", size, now, column)
				}
				l.paused(undo)
			}
			// The last node of the last row is always one that the next head is built on.
			// A replica that has the true one in memory goes on, and the audit checks that.
			r.works()
			l.paused(func() {
				undo = edit("entries", "nodes", "idx", 1)
				wontServe(t, db, "the stored tree gives")
			})
			r.works()
			l.paused(undo)
		}
		l.audit(db)
	})
}

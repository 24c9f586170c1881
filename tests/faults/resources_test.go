//go:build linux

package faults_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

func prlimit(t *testing.T) string {
	path, err := exec.LookPath("prlimit")
	if err != nil {
		testenv.Missing(t, "a full disk was left out: install prlimit")
	}
	return path
}

// limitFiles makes every write of the replica beyond an offset fail, as on a
// full disk, without filling one.
func (r *replica) limitFiles(size string) {
	t := r.load.t
	testenv.OK(t, exec.Command(prlimit(t), "--pid", strconv.Itoa(r.process.Pid), "--fsize="+size+":").Run())
}

func TestSQLiteFillsTheDisk(t *testing.T) {
	t.Parallel()
	db, l, random := testdb.SQLite(t), newLoad(t), seeded(t)
	r := l.serve(db)
	for round := range rounds(4) {
		r.works()
		// Some batches still fit, and then one is cut off part of the way.
		wal := testenv.Must(os.Stat(filepath.Join(db.DataDir, "log.db-wal")))
		r.limitFiles(fmt.Sprint(min(wal.Size(), 16<<20) + random.Int64N(200_000)))
		failed := r.failed.Load()
		await(t, "the disk to be full", func() bool { return r.failed.Load() > failed })
		r.limitFiles("4096")
		r.refuses()
		if got := r.checkpoint(); got.status != http.StatusOK {
			t.Errorf("with a full disk the checkpoint was answered with %d: %s", got.status, got.body)
		}
		if round%2 == 0 {
			r.limitFiles("unlimited")
		} else {
			r.kill()
			r.start()
		}
	}
	r.works()
	l.audit(db)
}

// A replica that cannot record a head would not notice the loss of it.
func TestNothingIsAcknowledgedBeyondTheMark(t *testing.T) {
	t.Parallel()
	db, l := testdb.Postgres(t), newLoad(t)
	r := l.serve(db)
	r.works()
	r.limitFiles("0")
	r.refuses()
	r.unready("unavailable")
	r.refuses() // by now these are retries of statements that are in the database
	l.paused(func() {
		mark := testenv.Must(log.ReadMark(filepath.Join(db.DataDir, "newest-head")))
		for logReceipt, id := range l.logReceipts {
			if in := testenv.Must(l.trust.VerifyEntry(id, []byte(logReceipt))); in.Size > mark.Size {
				t.Errorf("a head of size %d was handed out, but the mark is at %d", in.Size, mark.Size)
			}
		}
	})
	r.limitFiles("unlimited")
	r.works()
	l.audit(db)
}

func TestTheClockStepsBack(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		var offset atomic.Int64
		options := testlog.Options{Instance: func(c *instance.Config) {
			c.Now = func() time.Time { return time.Now().Add(time.Duration(offset.Load())) }
		}}
		l, random, stepped := newLoad(t), seeded(t), testlog.Start(t, db, options)
		at, punctual := l.aim(stepped.URL, false), l.aim(stepped.Replica().URL, false)
		var last time.Time
		for round := range rounds(6) {
			offset.Add(int64(time.Duration(1+random.IntN(48)) * time.Hour * time.Duration(1-round%2*3)))
			at.works()
			punctual.works()
			s := newStatement(0)
			in := testenv.Must(l.trust.VerifyEntry(s.ID(), at.register(s).body))
			if in.Time.Before(last) {
				t.Errorf("entry %d was registered at %v, after one at %v", in.Index, in.Time, last)
			}
			last = in.Time
		}
		l.audit(db)
	})
}

func TestOverload(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		l := newLoad(t)
		r := l.serve(db, "--queue-size", "16")
		r.works()
		hold, release := `BEGIN IMMEDIATE`, `ROLLBACK`
		if db.URL != "" {
			hold = `BEGIN; LOCK heads IN SHARE MODE`
		}
		blocker := testenv.Must(connect(t, db).Conn(t.Context()))
		defer blocker.Close()
		testenv.Must(blocker.ExecContext(t.Context(), hold))

		// The refusals come while nothing can be committed, so they wait for nothing.
		const clients, requests, size, memory = 48, 1000, 512 << 10, 300 << 20
		large := testlog.Wrap(testlog.Key(), "large", make([]byte, size))
		var sent, busy atomic.Int64
		var flood sync.WaitGroup
		for range clients {
			flood.Go(func() {
				for sent.Add(1) <= requests {
					if r.register(large).Reason == "busy" {
						busy.Add(1)
					}
				}
			})
		}
		await(t, "the flood", func() bool { return sent.Load() > requests })
		refused, alive := busy.Load(), r.ask("/healthz", nil)
		testenv.Must(blocker.ExecContext(t.Context(), release))
		flood.Wait()
		if refused < requests/2 || alive.status != http.StatusOK {
			t.Errorf("%d of %d requests were refused as busy, and /healthz answered %d", refused, requests, alive.status)
		}
		status := testenv.File(t, fmt.Sprintf("/proc/%d/status", r.process.Pid))
		peak := testenv.Must(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1]))) << 10
		if t.Logf("%d MiB were sent, and memory peaked at %d MiB", requests*size>>20, peak>>20); peak > memory {
			t.Errorf("that is more than %d MiB", memory>>20)
		}
		r.works()
		l.audit(db)
	})
}

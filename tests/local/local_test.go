// Package local tests the local log and drift through the real programs.
package local

import (
	"bytes"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
)

// A site is a directory with an agent's key, as agent.pem and agent.pub.
type site struct {
	*testing.T
	dir string
	key *identity.Signer
}

func newSite(t *testing.T) site {
	s := site{t, t.TempDir(), testlog.Key()}
	s.write("agent.pem", testenv.Must(s.key.PEM()))
	s.write("agent.pub", s.key.Public().PEM())
	return s
}

func (s site) write(name string, lines ...[]byte) {
	testenv.OK(s, os.WriteFile(filepath.Join(s.dir, name), bytes.Join(lines, []byte("\n")), 0o600))
}

func (s site) read(name string) []byte { return testenv.File(s, filepath.Join(s.dir, name)) }

// run runs scitt-cli, which must exit with code and print all of wants.
func (s site) run(code int, command string, wants ...string) testbin.Result {
	s.Helper()
	r := testbin.Want(s, code, s.dir, "scitt-cli", strings.Fields(command)...)
	for _, want := range wants {
		if !strings.Contains(r.Stdout+r.Stderr, want) {
			s.Errorf("%s: want %q in %v", command, want, r)
		}
	}
	return r
}

func TestLifeOfALog(t *testing.T) {
	s := newSite(t)
	good := testlog.Outcome(s.key)
	s.write("two.jsonl", good, testlog.Outcome(s.key))
	s.write("one.json", testlog.Outcome(s.key))
	s.write("bad.jsonl", good, bytes.Replace(good, []byte("summarise"), []byte("other"), 1))
	s.run(0, "local append --log a.log --origin plant/7 two.jsonl", "Appended 2 records")
	s.run(1, "local append --log a.log bad.jsonl", "bad.jsonl:2", "nothing was appended")
	s.run(1, "local append --log one.json two.jsonl", "not a local log")
	s.run(1, "local verify --log a.log one.json", "one.json:1 is not in the log")
	early := s.read("a.log")
	s.run(0, "local append --log a.log --json one.json", `{"appended":1,"first":2}`)
	s.run(2, "local prove --log a.log 1", "seal the log first")
	s.run(2, "local seal --log a.log --key agent.pem --out a.log", "the log itself")
	s.run(0, "local seal --log a.log --key agent.pem --out kept", "Sealed 3 records")
	s.run(0, "local verify --log a.log --json --key agent=agent.pub --checkpoint kept one.json", `"records":3`, `"unsealed":0`)
	s.run(0, "local verify --log a.log --json", `"unsealed":3`)
	s.write("sorted.json", testenv.Must(jsontree.Parse(good)).Canonical())
	s.run(0, "local verify --log a.log sorted.json", "all that was given is in the log")
	s.run(0, "verify --log-key agent.pub a.log", "3 of 3 records are under a trusted seal")
	s.run(0, "local list --log a.log", "execution-outcome", "summarise")

	s.run(0, "local prove --log a.log --out proof 1")
	s.run(0, "verify --log-key agent.pub proof", "VALID", "record 1 under the seal")
	s.run(2, "verify proof", "--log-key")
	s.run(1, "verify --log-key "+testlog.Key().DID()+" proof", "INVALID")

	s.write("cut.log", s.read("a.log")[:len(early)+100])
	s.run(0, "local verify --log cut.log", "torn tail", "2 records")
	s.run(1, "local verify --log cut.log --checkpoint kept", "truncated")
	s.write("changed.log", bytes.Replace(s.read("a.log"), []byte("summarise"), []byte("summarize"), 1))
	s.run(1, "local verify --log changed.log", "at record 0, byte 19")

	s.run(0, "local seal --log a.log --key agent.pem --final", "closed the log")
	s.run(1, "local append --log a.log one.json", "final seal")

	url := testbin.Serve(t, testdb.SQLite(t)).URL
	const wrap = " --key agent.pem --feed plant/7 --url "
	s.run(0, "register one.json"+wrap+url)
	s.run(0, "local sync --log a.log"+wrap+url, "4 registered, 1 in the log already, 0 refused")
	s.run(0, "local sync --log a.log"+wrap+url, "0 registered")
	s.run(0, "trust --out trust.json --url "+url)
	s.run(0, "verify -q --trust trust.json a.log.synced", "5 valid")
}

// These files must never change: they stand for logs that users hold.
func TestVersion1(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"v1.log", "v1.checkpoint", "v1.proof", "v1.pub"} {
		s.write(name, testenv.File(t, filepath.Join("../compat/testdata/v1-local", name)))
	}
	const verify = "local verify --json --log v1.log --seal-key v1.pub --checkpoint v1.checkpoint"
	s.run(0, verify, `"records":4,"chains":1,"seals":1`, `"torn_writes":1`)
	s.run(0, "verify --log-key v1.pub v1.proof")
	s.write("new.json", testlog.Outcome(s.key))
	s.run(0, "local append --log v1.log new.json")
	s.run(0, verify, `"records":5`)
	for line := range strings.Lines(s.run(0, "local list --log v1.log --receipts").Stdout) {
		if strings.Contains(line, "keyRotation") {
			s.write("again.json", []byte(line))
		}
	}
	s.run(1, "local append --log v1.log again.json", "the chain was rotated to")
}

func TestOnlyAppends(t *testing.T) {
	s := newSite(t)
	s.write("r.json", testlog.Outcome(s.key))
	s.run(0, "local append --log a.log r.json")
	s.run(0, "local append --log a.log r.json")
	torn := s.read("a.log")
	torn = torn[:len(torn)-30]
	s.write("a.log", torn)
	// With the privilege for it, the kernel holds the program to this as well.
	if path := filepath.Join(s.dir, "a.log"); exec.Command("chattr", "+a", path).Run() == nil {
		t.Log("the file is append-only")
		t.Cleanup(func() { testenv.OK(t, exec.Command("chattr", "-a", path).Run()) })
	}
	s.run(0, "local append --log a.log r.json", "now has 2")
	s.run(0, "local seal --log a.log --key agent.pem --final")
	s.run(0, "local verify --json --log a.log --seal-key agent.pub --require-seal", `"closed":true,"torn_writes":1`)
	if files := testenv.Must(filepath.Glob(filepath.Join(s.dir, "a.log*"))); !bytes.HasPrefix(s.read("a.log"), torn) || len(files) != 1 {
		t.Errorf("the log's earlier bytes changed, or it is not alone in %q", files)
	}
}

func TestKilledAppendersLoseNothing(t *testing.T) {
	const appenders, rounds, batch = 4, 15, 3
	s, program := newSite(t), filepath.Join(testbin.Dir(), "scitt-cli")
	type attempt struct {
		text         string
		first        int
		acknowledged bool
	}
	attempts := make([]attempt, appenders*rounds)
	var running sync.WaitGroup
	for a := range appenders {
		running.Go(func() {
			random := rand.New(rand.NewPCG(7, uint64(a)))
			var usual time.Duration
			for round := range rounds {
				at := &attempts[a*rounds+round]
				for range batch {
					at.text += string(testlog.Outcome(s.key)) + "\n"
				}
				var out bytes.Buffer
				cmd := exec.Command(program, "local", "append", "--json", "--log", filepath.Join(s.dir, "a.log"))
				cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(at.text), &out, &out
				start := time.Now()
				if err := cmd.Start(); err != nil {
					t.Error(err)
					return
				}
				// Every third runs to its end, which shows when the others are writing.
				if round%3 != 0 {
					time.Sleep(usual/2 + time.Duration(random.Int64N(int64(usual/2))))
					_ = cmd.Process.Kill() // it may have ended already
				}
				if err := cmd.Wait(); cmd.ProcessState.ExitCode() > 0 {
					t.Errorf("%v: %s", err, &out)
				} else if round%3 == 0 {
					usual = time.Since(start)
				}
				var answer struct {
					First int `json:"first"`
				}
				at.acknowledged = json.Unmarshal(out.Bytes(), &answer) == nil
				at.first = answer.First
			}
		})
	}
	running.Wait()
	s.run(0, "local verify --log a.log")
	logged, acknowledged := s.run(0, "local list --log a.log --receipts").Stdout, 0
	rest := logged
	for i, at := range attempts {
		before, _, found := strings.Cut(logged, at.text)
		if rest = strings.Replace(rest, at.text, "", 1); !at.acknowledged {
			continue
		}
		if acknowledged++; !found || strings.Count(before, "\n") != at.first {
			t.Errorf("append %d was acknowledged at %d, but is not there", i, at.first)
		}
	}
	if rest != "" || acknowledged < len(attempts)/3 {
		t.Errorf("%d were acknowledged, and the log holds parts of appends:\n%s", acknowledged, rest)
	}
	t.Logf("%d of %d were acknowledged", acknowledged, len(attempts))
}

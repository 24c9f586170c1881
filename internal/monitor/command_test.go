package monitor_test

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/monitor"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mockwitness"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A desk is a directory in which scitt-cli is run.
type desk struct {
	*testing.T
	dir string
}

func (d desk) run(code int, text string, args ...string) string {
	d.Helper()
	r := testbin.Want(d.T, code, d.dir, "scitt-cli", args...)
	if !strings.Contains(r.String(), text) {
		d.Errorf("%q: want %q, got %v", args, text, r)
	}
	return r.Stdout
}

func (d desk) write(name string, data []byte) {
	testenv.OK(d.T, os.WriteFile(filepath.Join(d.dir, name), data, 0o600))
}

func TestForkThroughTheCommands(t *testing.T) {
	t.Parallel()
	d := desk{t, t.TempDir()}
	a, b := twins(t, 3)
	d.run(0, "Saved", "trust", "--url", a.URL, "--out", "trust")
	once := func(url string, more ...string) []string {
		return append([]string{"monitor", "--once", "--trust", "trust", "--state", "state", "--url", url}, more...)
	}
	old := a.Log.Known().Stored.Checkpoint
	a.Fill("a", 2)
	d.run(0, "consistent at size 5", once(a.URL)...)
	d.run(1, "ROLLBACK", once(b.URL)...)
	f := newFront(t, a)
	f.show(a, edits{"/checkpoint": always(old)})
	d.run(0, "STALE", once(f.URL)...)
	f.show(a, edits{"/": always(nil)})
	d.run(2, "OUTAGE", once(f.URL)...)

	var alert monitor.Alert
	for range 2 { // at equal size, and then larger
		b.Fill("b", 2)
		testenv.OK(t, json.Unmarshal([]byte(d.run(1, `"kind":"fork"`, once(a.URL, "--url", b.URL, "--json")...)), &alert))
		d.run(1, ": FORKED", "verify", "--trust", "trust", alert.Evidence)
	}
	d.run(2, "--trust", "verify", alert.Evidence)
	saved := testenv.File(t, filepath.Join(d.dir, alert.Evidence))
	d.write("edited", append([]byte("\xef\xbb\xbf"), bytes.ReplaceAll(saved, []byte("\n"), []byte("\r\n"))...))
	d.run(1, `"verdict":"forked"`, "verify", "--json", "--trust", "trust", "edited")
	d.write("later", bytes.Replace(saved, []byte(verify.ForkFormat), []byte("scittd-fork-v2"), 1))
	d.run(2, "this release reads", "verify", "--trust", "trust", "later")
	framed := testenv.Must(verify.ParseFork(saved))
	framed.Larger.Checkpoint = string(old)
	d.write("framed", testenv.Must(framed.Bytes()))
	d.run(1, ": INVALID", "verify", "--trust", "trust", "framed")
}

func TestFollowing(t *testing.T) {
	t.Parallel()
	d := desk{t, t.TempDir()}
	a, b := twins(t, 2)
	f := newFront(t, a)
	d.write("trust", testenv.Must(a.Trust.Bytes()))
	follow := func(args ...string) *testbin.Process {
		cmd := exec.Command(filepath.Join(testbin.Dir(), "scitt-cli"), append([]string{"monitor", "--url", f.URL, "--trust", "trust", "--state", "state"}, args...)...)
		cmd.Dir = d.dir
		return testbin.Start(t, cmd)
	}
	p := follow("--interval", "1h", "--watch-feed", "a*", "--metrics-listen", "127.0.0.1:0")
	p.Await(t, "HEAD .* size 2")
	a.Fill("a\x1b[2J", 1) // only the long poll can tell of this in time
	if p.Await(t, `FEED entry 2 `); strings.Contains(p.Output(), "\x1b") {
		t.Error("a feed's name can act on the terminal")
	}
	response, err := http.Get(p.Await(t, `metrics at (\S+)\n`)[1])
	testenv.OK(t, err)
	defer response.Body.Close()
	if metrics := string(testenv.Must(io.ReadAll(response.Body))); !strings.Contains(metrics, `scitt_monitor_alerts_total{kind="feed"} 1`) {
		t.Error(metrics)
	}
	if code := p.Stop(); code != 0 {
		t.Errorf("stopped with status %d", code)
	}

	f.show(a, edits{"/": always(nil)})
	p = follow("--interval", "50ms")
	p.Await(t, "OUTAGE")
	f.show(a, nil)
	p.Await(t, "RECOVERED")
	b.Fill("b", 1)
	f.show(b, nil)
	if p.Await(t, "FORK"); p.Exit() != 1 || strings.Count(p.Output(), "OUTAGE") != 1 {
		t.Error(p.Output())
	}
}

func TestProofFiles(t *testing.T) {
	t.Parallel()
	d := desk{t, t.TempDir()}
	one, two, absent := mockwitness.Start(t, "one", nil), mockwitness.Start(t, "two", nil), mockwitness.NewSigner("three")
	p := testbin.Serve(t, testdb.SQLite(t), "--witness", one.Flag, "--witness", two.Flag, "--witness-quorum", "2")
	d.run(0, "Saved", "trust", "--url", p.URL, "--out", "trust", "--witness", one.Key, "--witness", two.Key, "--witness", absent.Key, "--quorum", "2")
	trust := testenv.Must(scitt.ParseTrust(testenv.File(t, filepath.Join(d.dir, "trust"))))
	c, key := configFor(t, trust, p.URL).Logs[0], testlog.Key()
	for range 4 {
		testenv.Must(c.Register(t.Context(), testlog.Wrap(key, "a", testlog.Outcome(key))))
	}
	d.run(0, "consistent at size 5", "monitor", "--once", "--url", p.URL, "--trust", "trust", "--state", "state", "--witness-wait", "1m")
	d.run(0, "Entry 2", "get", "2", "--url", p.URL, "--trust", "trust", "--out", "entry", "--proof", "proof")
	d.run(0, "Entry 3", "get", "3", "--url", p.URL, "--trust", "trust", "--out", "other")
	d.run(0, "(by one, two)", "audit", "--url", p.URL, "--trust", "trust")
	d.run(0, "Saved", "trust", "--url", p.URL, "--out", "stricter", "--witness", one.Key, "--witness", absent.Key)
	d.run(1, "quorum", "audit", "--url", p.URL, "--trust", "stricter")
	p.Stop()

	d.run(0, ": VALID", "verify", "--trust", "trust", "--proof", "proof", "entry")
	d.run(2, "quorum", "verify", "--trust", "trust", "entry")
	d.run(1, "quorum", "verify", "--trust", "stricter", "--proof", "proof", "entry")
	d.run(1, "does not lead", "verify", "--trust", "trust", "--proof", "proof", "other")
	saved := testenv.File(t, filepath.Join(d.dir, "proof"))
	d.write("edited", append([]byte("\xef\xbb\xbf"), bytes.ReplaceAll(saved, []byte("\n"), []byte("\r\n"))...))
	d.run(0, ": VALID", "verify", "--trust", "trust", "--proof", "edited", "entry")

	signed := testenv.Must(scitt.ParseProofFile(saved)).Checkpoint
	lines := strings.SplitAfter(string(signed), "\n")
	text, byLog, byOne, byTwo := strings.Join(lines[:4], ""), lines[4], lines[5], lines[6]
	otherHead := []byte(strings.Replace(text, "\n5\n", "\n6\n", 1))
	note := func(parts ...string) func(*scitt.ProofFile) {
		return func(f *scitt.ProofFile) { f.Checkpoint = []byte(strings.Join(parts, "")) }
	}
	for name, forge := range map[string]func(*scitt.ProofFile){
		"another index":           func(f *scitt.ProofFile) { f.Index++ },
		"another path":            func(f *scitt.ProofFile) { f.Path[0][0] ^= 1 },
		"one witness":             note(text, byLog, byOne),
		"one witness twice":       note(text, byLog, byOne, byOne),
		"an impostor":             note(text, byLog, byOne, mockwitness.NewSigner("two").Line(signed)),
		"another head's cosigner": note(text, byLog, byOne, two.Line(otherHead)),
		"witnesses alone":         note(text, byOne, byTwo),
	} {
		forged := testenv.Must(scitt.ParseProofFile(saved))
		forge(&forged)
		d.write(name, forged.Bytes())
		d.run(1, ": INVALID", "verify", "--trust", "trust", "--proof", name, "entry")
	}
}

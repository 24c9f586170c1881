// Package interop holds scittd against other people's programs: Tessera's
// checker of tiled logs, and the witness litewitness.
package interop

import (
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"filippo.io/torchwood"
	"github.com/transparency-dev/merkle/rfc6962"
	tessera "github.com/transparency-dev/tessera/api"
	tiles "github.com/transparency-dev/tessera/client"
	"github.com/transparency-dev/tessera/fsck"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

func leafHashes(raw []byte) (hashes [][]byte, err error) {
	var bundle tessera.EntryBundle
	err = bundle.UnmarshalText(raw)
	for _, entry := range bundle.Entries {
		hashes = append(hashes, rfc6962.DefaultHasher.HashLeaf(entry))
	}
	return hashes, err
}

func TestTesseraChecksTiles(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, key := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		verifier := testenv.Must(note.NewVerifier(testenv.Must(scitt.VerifierKey(l.Trust.Origin, l.Trust.Keys[0].Checkpoint))))
		fetcher := testenv.Must(tiles.NewHTTPFetcher(testenv.Must(url.Parse(l.URL)), http.DefaultClient))
		check := func() error {
			return fsck.New(l.Trust.Origin, verifier, fetcher, leafHashes, fsck.Opts{N: 1}).Check(t.Context())
		}
		for _, size := range []uint64{1, 255, 256, 257, 700} {
			var adding sync.WaitGroup
			for i := l.Log.Known().Size; i < size; i++ {
				adding.Go(func() {
					testenv.Must(l.Registry.Register(t.Context(), testlog.Wrap(key, "a", fmt.Append(nil, "note ", i))))
				})
			}
			adding.Wait()
			if err := check(); err != nil {
				t.Fatalf("at size %d: %v", size, err)
			}
		}
		nodes := testenv.Must(row.Get(t.Context(), l.Store, 600)).Nodes
		nodes[0] ^= 1
		db.Tamper(t, "UPDATE entries SET nodes = $1 WHERE idx = 600", nodes)
		testenv.WantError(t, check())
	})
}

// tool builds a program that go.mod names, and returns its path.
func tool(t *testing.T, name string) string {
	path, err := exec.CommandContext(t.Context(), "go", "tool", "-n", name).Output()
	testenv.OK(t, err)
	return strings.TrimSpace(string(path))
}

type litewitness struct {
	key, url, db, ctl string
}

// startLitewitness gives it an SSH agent of its own, where it keeps its key.
func startLitewitness(t *testing.T) litewitness {
	dir := t.TempDir()
	public, private, err := ed25519.GenerateKey(nil)
	testenv.OK(t, err)
	keyring, socket := agent.NewKeyring(), filepath.Join(dir, "agent")
	testenv.OK(t, keyring.Add(agent.AddedKey{PrivateKey: private}))
	listener := testenv.Must(net.Listen("unix", socket))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { _ = agent.ServeAgent(keyring, conn) }() // until the witness ends
		}
	}()
	w, program := litewitness{db: filepath.Join(dir, "witness.db"), ctl: tool(t, "witnessctl")}, tool(t, "litewitness")
	free := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	testenv.OK(t, free.Close())
	p := testbin.Start(t, exec.Command(program, "-db", w.db, "-name", "witness.test", "-ssh-agent", socket,
		"-key", ssh.FingerprintSHA256(testenv.Must(ssh.NewPublicKey(public))), "-listen", free.Addr().String()))
	w.key, w.url = p.Await(t, `vkey="?([^"\s]+)"?\s`)[1], "http://"+free.Addr().String()
	p.Await(t, "listening")
	return w
}

func (w litewitness) control(t *testing.T, command string, args ...string) {
	if output, err := exec.Command(w.ctl, append([]string{command, "-db", w.db}, args...)...).CombinedOutput(); err != nil {
		t.Fatalf("witnessctl %s: %v\n%s", command, err, output)
	}
}

func TestLitewitness(t *testing.T) {
	const origin = "log.test/agents"
	w, db, dir := startLitewitness(t), testdb.SQLite(t), t.TempDir()
	cli := func(code int, args ...string) testbin.Result { return testbin.Want(t, code, dir, "scitt-cli", args...) }
	serve := func(db testdb.DB) (*testbin.Process, *client.Client) {
		p := testbin.Serve(t, db, "--origin", origin, "--witness", w.key+"@"+w.url, "--witness-timeout", "1s")
		return p, testenv.Must(client.New(client.Config{URL: p.URL}))
	}
	add := func(c *client.Client, n int) (last client.Registration) {
		for range n {
			key := testlog.Key()
			last = testenv.Must(c.Register(t.Context(), testlog.Wrap(key, "a", testlog.Outcome(key))))
		}
		return last
	}
	cosigned := func(c *client.Client, size uint64) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
			if got, err := c.WitnessedCheckpoint(t.Context()); got.Size == size {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("the cosigned size is %d, not %d: %v", got.Size, size, err)
			}
		}
	}

	// The log says what the witness's operator must be told.
	p, c := serve(db)
	logKey := p.Await(t, `answered 404.* with the key (\S+)"`)[1]
	w.control(t, "add-log", "-origin", origin)
	w.control(t, "add-key", "-origin", origin, "-key", logKey)
	entry := add(c, 3)
	cosigned(c, 4)
	cli(0, "trust", "--url", p.URL, "--out", "trust", "--witness", w.key)
	cli(0, "get", "3", "--url", p.URL, "--trust", "trust", "--out", "entry", "--proof", "proof")
	cli(0, "verify", "--trust", "trust", "--proof", "proof", "entry")
	both := torchwood.ThresholdPolicy(3, torchwood.OriginPolicy(origin),
		torchwood.SingleVerifierPolicy(testenv.Must(note.NewVerifier(logKey))),
		torchwood.SingleVerifierPolicy(testenv.Must(torchwood.NewCosignatureVerifier(w.key))))
	testenv.OK(t, torchwood.VerifyProof(both, tlog.RecordHash(entry.ID[:]), testenv.File(t, filepath.Join(dir, "proof"))))

	p.Stop()
	twin := testdb.SQLite(t)
	testenv.OK(t, os.CopyFS(twin.DataDir, os.DirFS(db.DataDir)))
	testenv.OK(t, filepath.WalkDir(twin.DataDir, func(path string, _ os.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
	p, c = serve(db)
	add(c, 2)
	cosigned(c, 6)

	// The twin grows apart unwitnessed, and is then shown at each size.
	for _, more := range []int{1, 1, 2} {
		quiet := testbin.Serve(t, twin)
		add(testenv.Must(client.New(client.Config{URL: quiet.URL})), more)
		quiet.Stop()
		forked, fc := serve(twin)
		forked.Await(t, `outcome=conflict`)
		cosigned(fc, 4)
		response, err := http.Get(forked.URL + "/metrics")
		testenv.OK(t, err)
		metrics := string(testenv.Must(io.ReadAll(response.Body)))
		response.Body.Close()
		if strings.Contains(metrics, `outcome="conflict",witness="witness.test"} 0`) || !strings.Contains(metrics, "scittd_witnessed_size 4") {
			t.Errorf("the metrics do not show the conflict:\n%s", metrics)
		}
		if r := cli(1, "monitor", "--once", "--url", forked.URL, "--trust", "trust", "--state", t.TempDir(), "--witness-wait", "0"); !strings.Contains(r.Stdout, "NO QUORUM") {
			t.Error(r)
		}
		forked.Stop()
	}

	testbin.Want(t, 0, dir, "scittd", append([]string{"rotate-key"}, testbin.Flags(db)...)...)
	w.control(t, "add-key", "-origin", origin, "-key", p.Await(t, `answered 403.* with the key (\S+)"`)[1])
	cosigned(c, 7)
	cli(0, "monitor", "--once", "--url", p.URL, "--trust", "trust", "--state", "monitor")
	if r := cli(0, "audit", "--url", p.URL, "--trust", "trust"); !strings.Contains(r.Stdout, "by witness.test") {
		t.Error(r)
	}
}

package evidence

import (
	"bytes"
	"cmp"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

const valid, invalid, unchecked = receipt.Valid, receipt.Invalid, receipt.Unverified

func newKey() *identity.Signer { return testenv.Must(identity.Generate(identity.Ed25519)) }

// extend returns a chain with a receipt added for each of the claims.
func extend(chain [][]byte, key *identity.Signer, claims ...agentreceipt.Claims) [][]byte {
	chain = slices.Clip(chain)
	for _, c := range claims {
		if c.NextKey == nil {
			c.Action = cmp.Or(c.Action, "data.api.read")
		}
		if len(chain) == 0 {
			c.Principal = cmp.Or(c.Principal, "did:user:ops")
			chain = append(chain, testenv.Must(agentreceipt.Sign(key, c)))
		} else {
			chain = append(chain, testenv.Must(agentreceipt.Continue(key, testenv.Must(agentreceipt.Parse(chain[len(chain)-1])), c)))
		}
	}
	return chain
}

func plain(n int) []agentreceipt.Claims { return make([]agentreceipt.Claims, n) }

func statementOf(payload []byte) []byte {
	return testenv.Must(scitt.Sign(newKey(), scitt.Header{Feed: "f"}, payload)).Bytes()
}

func replaced(data []byte, old, text string) []byte {
	return bytes.Replace(data, []byte(old), []byte(text), 1)
}

func lines(documents ...[]byte) []byte { return append(bytes.Join(documents, []byte("\n")), '\n') }

// A folder makes files, and names them in the order of their making.
type folder struct {
	t     testing.TB
	dir   string
	count int
}

func newFolder(t testing.TB) *folder { return &folder{t: t, dir: t.TempDir()} }

func (f *folder) named(name string, data []byte) string {
	path := filepath.Join(f.dir, name)
	testenv.OK(f.t, os.WriteFile(path, data, 0o600))
	return path
}

func (f *folder) file(data []byte) string {
	f.count++
	return f.named(fmt.Sprintf("%04d", f.count), data)
}

// each puts each document in a file of its own.
func (f *folder) each(documents ...[]byte) (paths []string) {
	for _, data := range documents {
		paths = append(paths, f.file(data))
	}
	return paths
}

func (f *folder) store(receipts ...[]byte) string {
	path := f.file(nil)
	db := testenv.Must(sql.Open("sqlite", path+"?_pragma=synchronous(off)"))
	defer db.Close()
	testenv.Must(db.Exec("CREATE TABLE receipts (receipt_json TEXT)"))
	for _, r := range receipts {
		testenv.Must(db.Exec("INSERT INTO receipts VALUES (?)", string(r)))
	}
	return path
}

// unsealed puts a receipt in a local log of its own, or in a file if no log takes it.
func (f *folder) unsealed(data []byte) {
	path, log := f.file(data), locallog.Log{Path: filepath.Join(f.t.TempDir(), "log")}
	if _, err := log.Append(data); err == nil {
		testenv.OK(f.t, os.Rename(log.Path, path))
	}
}

// told is a Reporter that keeps what it is told.
type told struct {
	verdict  receipt.Verdict
	err      error
	findings []Finding
	chains   []Chain
	skipped  []string
}

func (o *told) Skipped(path, _ string)                  { o.skipped = append(o.skipped, filepath.Base(path)) }
func (o *told) Finding(f Finding) error                 { o.findings = append(o.findings, f); return nil }
func (o *told) Chain(c Chain) error                     { o.chains = append(o.chains, c); return nil }
func (o *told) Link(Link)                               {}
func (o *told) Entry(Finding) error                     { return nil }
func (o *told) Bundle(string, *export.Result) error     { return nil }
func (o *told) Fork(Fork) error                         { return nil }
func (o *told) LocalLog(string, *locallog.Result) error { return nil }

func (o *told) faults() string {
	faults := []string{fmt.Sprint(o.err)}
	for _, f := range o.findings {
		faults = append(faults, fmt.Sprint(f.Err()))
	}
	for _, c := range o.chains {
		for _, check := range c.Report.Checks {
			faults = append(faults, fmt.Sprintf("%s %s: %s", check.Name, check.Result, check.Detail))
		}
	}
	return strings.Join(faults, "\n")
}

// verdictOn sums a run up as the exit status does.
func verdictOn(t testing.TB, v Verifier, paths ...string) *told {
	o := &told{verdict: valid}
	v.Out = o
	var tally Tally
	if tally, o.err = v.Run(t.Context(), paths); tally[invalid] > 0 {
		o.verdict = invalid
	} else if tally[unchecked] > 0 || o.err != nil {
		o.verdict = unchecked
	}
	return o
}

func want(t testing.TB, verdict receipt.Verdict, mention string, v Verifier, paths ...string) *told {
	t.Helper()
	o := verdictOn(t, v, paths...)
	if o.verdict != verdict || !strings.Contains(o.faults(), mention) {
		t.Errorf("got %s, want %s and %q in:\n%s", o.verdict, verdict, mention, o.faults())
	}
	return o
}

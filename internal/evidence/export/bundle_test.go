package export_test

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A fixture is a log whose feed acme needs every kind of context to verify.
type fixture struct {
	*testlog.Log
	t      testing.TB
	pinned *identity.Signer
}

func pinning(key *identity.Signer) string {
	return fmt.Sprintf(`version: 1
issuers:
  - {id: "did:key:*", feeds: ["*"], relays: ["*"]}
  - {id: "did:agent:pinned", feeds: ["*"], keys: [{key: %q}]}
feeds:
  - {match: "*", fingerprint: {on_breach: flag}}
`, key.DID())
}

func newFixture(t testing.TB, db testdb.DB) fixture {
	f := fixture{testlog.Start(t, db, testlog.Options{}), t, testlog.Key()}
	agent, next := testlog.Key(), testlog.Key()
	f.Fill("acme", 1)                        // 1
	f.Add(f.PolicyUpdate(pinning(f.pinned))) // 2
	claims := outcome.Claims{AgentID: "did:agent:pinned", InvocationID: "i", Action: "pay", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash(nil)}
	f.Add(testenv.Must(scitt.Sign(f.pinned, scitt.Header{Issuer: claims.AgentID, Feed: "acme"}, testenv.Must(outcome.Sign(f.pinned, claims))))) // 3
	rotation := testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "did:user:ada", NextKey: next.Public()}))
	f.Add(testlog.Wrap(agent, "other-feed", rotation)) // 4
	rotated := agentreceipt.Claims{Action: "filesystem.file.read"}
	f.Add(testlog.Wrap(next, "acme", testenv.Must(agentreceipt.Continue(next, testenv.Must(agentreceipt.Parse(rotation)), rotated)))) // 5
	breach := testenv.Must((&fingerprint.Fingerprint{CCS: 0.2, Time: time.Now()}).Encode())
	f.Add(testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "acme", Fingerprint: breach}, []byte("opaque")))) // 6
	_, _, err := f.RotateKeys(t.Context())                                                                    // 7
	testenv.OK(t, err)
	f.Add(f.PolicyUpdate(pinning(testlog.Key()))) // 8: the old key still counts for its time
	f.Fill("acme", 1)                             // 9
	return f
}

func (f fixture) anchor() export.Anchor {
	return export.Anchor{Checkpoint: testenv.Must(f.Client.Checkpoint(f.t.Context())).Note, Rotations: testenv.Must(f.Client.KeyRotations(f.t.Context()))}
}

func (f fixture) bundle(source export.Source, feed string) ([]byte, export.Tally) {
	var b bytes.Buffer
	tally, err := export.Export{Source: source, Filter: api.Filter{Feed: feed}}.Bundle(f.t.Context(), &b, f.anchor())
	testenv.OK(f.t, err)
	return b.Bytes(), tally
}

// check verifies against the keys that the log began with, and returns all that
// is said of the bundle and its entries.
func (f fixture) check(data []byte, opts verify.Options) (receipt.Verdict, string) {
	if opts.Trust == nil {
		opts.Trust = f.Trust
	}
	said := ""
	result, err := export.Verify(f.t.Context(), bytes.NewReader(data), int64(len(data)), opts, func(file string, r *verify.Result) {
		said += fmt.Sprintln(file, r.Verdict, r.Err(), r.Warnings)
	})
	testenv.OK(f.t, err)
	return result.Verdict, said + fmt.Sprint(result.Checks)
}

func (f fixture) want(name string, data []byte, opts verify.Options, verdict receipt.Verdict, parts ...string) {
	f.t.Helper()
	got, said := f.check(data, opts)
	if got != verdict || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(said, part) }) {
		f.t.Errorf("%s: want %s and %q, got %s:\n%s", name, verdict, parts, got, said)
	}
}

type files map[string][]byte

func unpack(data []byte) files {
	all := files{}
	for _, f := range testenv.Must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		all[f.Name] = testenv.Must(io.ReadAll(testenv.Must(f.Open())))
	}
	return all
}

// pack makes a ZIP file, with empty files for any extra headers.
func (all files) pack(extra ...zip.FileHeader) []byte {
	var b bytes.Buffer
	z := zip.NewWriter(&b)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		testenv.Must(testenv.Must(z.CreateHeader(&zip.FileHeader{Name: name})).Write(all[name]))
	}
	for _, header := range extra {
		testenv.Must(z.CreateRaw(&header))
	}
	return testenv.Must(&b, z.Close()).Bytes()
}

func (all files) drop(prefix string) {
	maps.DeleteFunc(all, func(name string, _ []byte) bool { return strings.HasPrefix(name, prefix) })
}

func (all files) replace(name, old, text string) {
	all[name] = bytes.Replace(all[name], []byte(old), []byte(text), 1)
}

func TestBundle(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		f := newFixture(t, db)
		for name, source := range map[string]export.Source{"client": f.Client, "registry": f.Catalog.View(entry.Everything())} {
			data, tally := f.bundle(source, "acme")
			if tally != (export.Tally{Entries: 5}) {
				t.Errorf("%s: %+v", name, tally)
			}
			f.want(name, data, verify.Options{}, receipt.Valid, "all 5 are valid", "fingerprint_breach", "audit proves completeness")
			f.want("with the user's limits", data, verify.Options{Limits: new(fingerprint.DefaultLimits())}, receipt.Invalid, "ccs_score")
		}
		whole, _ := f.bundle(f.Client, "")
		f.want("the whole log", whole, verify.Options{}, receipt.Valid, "all 10 are valid")
		empty, _ := f.bundle(f.Client, "none")
		f.want("no entries", empty, verify.Options{}, receipt.Unverified, "there are none")

		scoped, tally := f.bundle(f.ClientWith(f.Token("read:acme")), "")
		if tally != (export.Tally{Entries: 5, Withheld: 4}) || bytes.Contains(scoped, []byte("other-feed")) || bytes.Contains(scoped, []byte("issuers")) {
			t.Errorf("a scoped reader got %+v", tally)
		}
		f.want("scoped", scoped, verify.Options{}, receipt.Unverified, "all 5 are in the log, but 2 could not", "rotation in entry 4")
		ring := identity.Keyring{}
		ring.Add("did:agent:pinned", f.pinned.Public())
		f.want("scoped, with a key", scoped, verify.Options{Options: receipt.Options{Keys: ring}}, receipt.Unverified, "but 1 could not")
	})
}

func TestForgedBundles(t *testing.T) {
	f := newFixture(t, testdb.SQLite(t))
	data, _ := f.bundle(f.Client, "acme")
	f.Fill("later", 1)
	later, _ := f.bundle(f.Client, "acme")
	otherLog := newFixture(t, testdb.SQLite(t))
	other, _ := otherLog.bundle(otherLog.Client, "acme")
	const one, three = "entries/000000000001", "entries/000000000003"
	graft := func(from []byte, prefix string) func(files) {
		return func(all files) {
			for name, content := range unpack(from) {
				if strings.HasPrefix(name, prefix) {
					all[name] = content
				}
			}
		}
	}
	for name, c := range map[string]struct {
		forge func(files)
		want  string
	}{
		"altered statement":      {func(all files) { all.replace(three+".scitt", `"pay"`, `"nap"`) }, "does not prove"},
		"another log's entry":    {graft(other, one), "not signed by a key"},
		"another log's policy":   {graft(other, "context/000000000002"), "context/000000000002"},
		"another log's keys":     {graft(other, "log-keys/"), "not signed by the keys before"},
		"another log altogether": {graft(other, ""), "not signed by the keys before"},
		"another checkpoint":     {graft(later, "checkpoint"), "not under the bundle's checkpoint"},
		"altered checkpoint":     {func(all files) { all.replace("checkpoint", "\n10\n", "\n11\n") }, "checkpoint"},
		"altered path": {func(all files) {
			all[one+".tlog-proof"] = bytes.Replace(all[three+".tlog-proof"], []byte("index 3"), []byte("index 1"), 1)
		}, "does not lead"},
		"swapped files": {func(all files) {
			all[one+".scitt"], all[one+".tlog-proof"] = all[three+".scitt"], all[three+".tlog-proof"]
		}, "filed as entry 1"},
		"no log receipt":    {func(all files) { all[one+".scitt"] = testenv.Must(scitt.ParseStatement(all[one+".scitt"])).Bytes() }, "0 log receipts"},
		"index lies":        {func(all files) { all.replace("index.csv", `"pay"`, `"nap"`) }, "its row for " + three},
		"index backdates":   {func(all files) { all.replace("index.csv", `,"20`, `,"19`) }, "its row for " + one},
		"index has more":    {func(all files) { all["index.csv"] = append(all["index.csv"], "99\r\n"...) }, "lists more"},
		"entry removed":     {func(all files) { all.drop(three) }, "index.csv is wrong"},
		"proof removed":     {func(all files) { all.drop(three + ".tlog") }, "is missing"},
		"statement removed": {func(all files) { all.drop(three + ".scitt") }, "is missing"},
		"readme lies":       {func(all files) { all.replace("README.txt", "does not", "does") }, "README.txt was altered"},
		"manifest boasts":   {func(all files) { all.replace("bundle.json", "}", `,"complete":true}`) }, "nothing else"},
		"no manifest":       {func(all files) { all.drop("bundle.json") }, "not a bundle"},
		"extra file":        {func(all files) { all["trust.json"] = nil }, "does not belong"},
		"path upwards":      {func(all files) { all["../"+one+".scitt"] = nil }, "does not belong"},
		"absolute path":     {func(all files) { all["/checkpoint"] = nil }, "does not belong"},
		"oversized proof":   {func(all files) { all[one+".tlog-proof"] = make([]byte, 1<<20+1) }, "larger than 1 MiB"},
		"malformed keys":    {func(all files) { all[one+".keys.json"] = []byte("{") }, "keys.json"},
		"an entry posing as rules": {func(all files) {
			all["context/000000000001.scitt"], all["context/000000000001.tlog-proof"] = all[one+".scitt"], all[one+".tlog-proof"]
		}, "neither a policy"},
	} {
		all := unpack(data)
		c.forge(all)
		f.want(name, all.pack(), verify.Options{}, receipt.Invalid, c.want)
	}

	all, link := unpack(data), zip.FileHeader{Name: one + ".keys.json"}
	link.SetMode(fs.ModeSymlink)
	f.want("packed anew", all.pack(zip.FileHeader{Name: "entries/"}), verify.Options{}, receipt.Valid)
	f.want("duplicate", all.pack(zip.FileHeader{Name: "index.csv"}), verify.Options{}, receipt.Invalid, "two files")
	f.want("link", all.pack(link), verify.Options{}, receipt.Invalid, "not a plain file")
	f.want("bomb", all.pack(zip.FileHeader{Name: "entries/000000000002.scitt", UncompressedSize64: 1 << 40}), verify.Options{}, receipt.Invalid, "would unpack")
	f.want("cut short", data[:len(data)-30], verify.Options{}, receipt.Invalid, "not a whole ZIP")

	newerKey := unpack(data)
	newerKey.drop("log-keys")
	f.want("log keys removed", newerKey.pack(), verify.Options{}, receipt.Unverified, "not signed by a key", "scitt-cli trust")

	// A key that the bundle merely states counts for nothing.
	all.drop("context/000000000002")
	all[three+".keys.json"] = fmt.Appendf(nil, `[{"identity":"did:agent:pinned","key":%q}]`, f.pinned.DID())
	f.want("stated key", all.pack(), verify.Options{}, receipt.Unverified, "no key is known")

	all["bundle.json"] = []byte(`{"version":2,"more":1}`)
	newer := all.pack()
	_, err := export.Verify(t.Context(), bytes.NewReader(newer), int64(len(newer)), verify.Options{Trust: f.Trust}, nil)
	testenv.WantError(t, err, "later version")
}

func TestCosignedBundle(t *testing.T) {
	f := newFixture(t, testdb.SQLite(t))
	secret, public, err := note.GenerateKey(rand.Reader, "witness.test")
	testenv.OK(t, err)
	strict := *f.Trust
	strict.Witnesses, strict.Quorum = []string{public}, 1
	plain, _ := f.bundle(f.Client, "acme")
	f.want("no cosignature", plain, verify.Options{Trust: &strict}, receipt.Invalid, "quorum")

	anchor := f.anchor()
	text, _, _ := strings.Cut(string(anchor.Checkpoint), "\n\n")
	cosigned := testenv.Must(note.Sign(&note.Note{Text: text + "\n"}, testenv.Must(cosignature.NewSignerForCosignatureV1(secret))))
	anchor.Checkpoint = append(anchor.Checkpoint, cosigned[len(text)+2:]...)
	f.Fill("acme", 1) // beyond the checkpoint
	var b bytes.Buffer
	testenv.Must(export.Export{Source: f.Client, Filter: api.Filter{Feed: "acme"}}.Bundle(t.Context(), &b, anchor))
	f.want("cosigned", b.Bytes(), verify.Options{Trust: &strict}, receipt.Valid, "so did witness.test", "all 5 are valid")
}

// A log that lets in what its policy refuses is caught by its own evidence.
func TestBundleOfAnEntryThatThePolicyRefuses(t *testing.T) {
	f := fixture{t: t, Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: `{version: 1, issuers: [{id: "did:key:*", feeds: [open]}]}`})}
	s := testlog.Wrap(testlog.Key(), "closed", []byte("x"))
	testenv.Must(f.Log.Log.Append(t.Context(), &log.Submission{ID: s.ID(), Content: entry.OwnContent(s)}))
	data, _ := f.bundle(f.Client, "closed")
	f.want("smuggled", data, verify.Options{}, receipt.Invalid, "the policy at index 0 refuses it")
}

type wrongPaths struct{ export.Source }

func (w wrongPaths) Evidence(ctx context.Context, q api.EvidenceQuery) (api.Evidence, error) {
	page, err := w.Source.Evidence(ctx, q)
	page.Exhibits[0].Path[0][0]++
	return page, err
}

func TestBundleRefusesABadProof(t *testing.T) {
	f := newFixture(t, testdb.SQLite(t))
	_, err := export.Export{Source: wrongPaths{f.Client}}.Bundle(t.Context(), io.Discard, f.anchor())
	testenv.WantError(t, err, "proof does not hold")
}

func TestBundleOfLargeStatements(t *testing.T) {
	f := fixture{t: t, Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{})}
	for i := range 7 {
		f.Add(testlog.Wrap(testlog.Key(), "large", bytes.Repeat([]byte{byte(i)}, 900<<10)))
	}
	q := api.EvidenceQuery{Indexes: []uint64{1, 2, 3, 4, 5, 6, 7}}
	first := testenv.Must(f.Client.Evidence(t.Context(), q))
	q.Cursor = first.Next
	if rest := testenv.Must(f.Client.Evidence(t.Context(), q)); len(first.Exhibits) != 5 || len(rest.Exhibits) != 2 || rest.Next != "" {
		t.Errorf("got pages of %d and %d", len(first.Exhibits), len(rest.Exhibits))
	}
	data, _ := f.bundle(f.Client, "large")
	f.want("two pages", data, verify.Options{}, receipt.Valid, "all 7 are valid")
}

// Whatever is done to a bundle or to one of its files, it stays valid only with
// the entries that it had.
func FuzzVerify(f *testing.F) {
	l := testlog.Start(f, testdb.SQLite(f), testlog.Options{})
	id := l.Fill("f", 1)[0].ID()
	data, _ := fixture{Log: l, t: f}.bundle(l.Client, "f")
	f.Add("", uint(0), []byte{})
	for name := range unpack(data) {
		f.Add(name, uint(9), []byte("x"))
	}
	f.Fuzz(func(t *testing.T, name string, at uint, patch []byte) {
		forged, all := slices.Clone(data), unpack(data)
		if content := all[name]; content != nil {
			copy(content[at%uint(len(content)):], patch)
			forged = all.pack()
		} else {
			copy(forged[at%uint(len(forged)):], patch)
		}
		_, _ = export.Verify(t.Context(), bytes.NewReader(forged), int64(len(forged)), verify.Options{Trust: l.Trust}, func(file string, r *verify.Result) {
			if r.Verdict == receipt.Valid && r.ID != id {
				t.Errorf("%s is valid as %s", file, r.ID)
			}
		})
	})
}

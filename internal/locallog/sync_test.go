package locallog

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

type totals struct{ registered, existing, refused int }

func syncLog(t *testing.T, u Uploader, l Log) (got totals, err error) {
	u.Each = func(upload Upload) {
		switch {
		case upload.Refusal != nil:
			got.refused++
		case upload.Existing:
			got.existing++
		default:
			got.registered++
		}
	}
	err = u.Sync(t.Context(), inMemory(l.read(t)))
	return got, err
}

func wantSync(t *testing.T, u Uploader, l Log, want totals) {
	t.Helper()
	if got, err := syncLog(t, u, l); got != want || err != nil {
		t.Fatalf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestSync(t *testing.T) {
	service, l, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), newLog(t), testlog.Key()
	u := Uploader{Client: service.Client, Signer: key, Header: scitt.Header{Feed: "plant/7"}, Dir: l.Path + SyncedSuffix}
	var rotations []int
	for i := 1; i < 40; i += 2 {
		rotations = append(rotations, i)
	}
	receipts, _ := chain(60, rotations...)
	l.add(t, receipts...)
	testenv.Must(l.Seal(key.Crypto(), false))

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	interrupted := u
	interrupted.Each = func(upload Upload) {
		if upload.Name == "record 9" {
			interrupt()
		}
	}
	testenv.WantError(t, interrupted.Sync(ctx, inMemory(l.read(t))), "canceled")
	wantSync(t, u, l, totals{registered: 51})
	wantSync(t, u, l, totals{})

	early := l.read(t)
	l.add(t, testlog.Wrap(key, "own", []byte("text")).Bytes())
	testenv.Must(l.Seal(key.Crypto(), true))
	wantSync(t, u, l, totals{registered: 2})
	testenv.OK(t, os.RemoveAll(u.Dir))
	wantSync(t, u, l, totals{existing: 63})

	saved := testenv.Must(filepath.Glob(filepath.Join(u.Dir, "*.scitt")))
	for _, path := range saved {
		s := testenv.Must(scitt.ParseStatement(testenv.File(t, path)))
		testenv.Must(service.Trust.VerifyInclusion(s, s.LogReceipts[0]))
	}
	if size := testenv.Must(service.Log.Head(t.Context())).Size; size != 1+63 || len(saved) != 63 {
		t.Errorf("the service has %d entries, and %d proofs are kept", size, len(saved))
	}

	otherFeed, otherKind := u, u
	otherFeed.Header.Feed, otherKind.Signer = "plant/8", testenv.Must(identity.Generate(identity.P256))
	_, err := syncLog(t, otherFeed, l)
	testenv.WantError(t, err, `"plant/7"`)
	_, err = syncLog(t, otherKind, l)
	testenv.WantError(t, err, "Ed25519")
	l.replace(t, early)
	_, err = syncLog(t, u, l)
	testenv.WantError(t, err, "truncated")
}

func TestDocumentedPolicyAdmitsALateUpload(t *testing.T) {
	_, policy, _ := strings.Cut(string(testenv.File(t, "../../docs/local-log.md")), "```yaml\n")
	policy, _, _ = strings.Cut(policy, "```")
	l, key := newLog(t), testlog.Key()
	l.Options.Now = time.Now().AddDate(0, 0, -20).Truncate(time.Second)
	header := scitt.Header{Feed: "plant/7", Fingerprint: testenv.Must((&fingerprint.Fingerprint{CCS: 1, Time: l.Options.Now}).Encode())}
	l.add(t, testenv.Must(scitt.Sign(key, header, testlog.Outcome(key))).Bytes(), testlog.Outcome(testlog.Key()))
	testenv.Must(l.Seal(key.Crypto(), false))
	for policy, want := range map[string]totals{"": {registered: 2, refused: 1}, policy: {registered: 3}} {
		service := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: policy})
		wantSync(t, Uploader{Client: service.Client, Signer: key, Header: scitt.Header{Feed: "plant/7"}, Dir: t.TempDir()}, l, want)
	}
}

func TestSyncRetriesRefusals(t *testing.T) {
	policy := func(feeds string) string {
		return `{version: 1, issuers: [{id: "did:key:*", feeds: [` + feeds + `]}]}`
	}
	service, l, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: policy("a")}), newLog(t), testlog.Key()
	u := Uploader{Client: service.Client, Signer: key, Header: scitt.Header{Feed: "a"}, Dir: l.Path + SyncedSuffix}
	l.add(t, testlog.Wrap(key, "b", []byte("text")).Bytes())
	l.add(t, testlog.Outcome(key))
	wantSync(t, u, l, totals{registered: 1, refused: 1})
	wantSync(t, u, l, totals{refused: 1})
	service.Add(service.PolicyUpdate(policy("a, b")))
	wantSync(t, u, l, totals{registered: 1})
}

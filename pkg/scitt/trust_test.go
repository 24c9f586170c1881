package scitt

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
)

// A fakeLog has eight entries, of which number 5 is statement.
type fakeLog struct {
	receipt, checkpoint, own *identity.Signer
	tree                     *testonly.Tree
	statement                *Statement
	trust                    *Trust
}

func newFakeLog() *fakeLog {
	l := &fakeLog{receipt: newKey(identity.P256), checkpoint: newKey(identity.Ed25519), own: newKey(identity.Ed25519), tree: testonly.New(rfc6962.DefaultHasher)}
	l.trust = &Trust{Version: TrustVersion, Origin: "log.test", Keys: []LogKeys{{l.receipt.Public(), l.checkpoint.Public(), l.own.Public()}}}
	l.trust = testenv.Must(ParseTrust(testenv.Must(l.trust.Bytes()))) // so that forgeries meet its memory of heads
	l.statement = testenv.Must(Sign(l.own, Header{Feed: "f"}, []byte("p")))
	for i := range byte(8) {
		id := sha256.Sum256([]byte{i})
		if i == 5 {
			id = l.statement.ID()
		}
		l.tree.AppendData(id[:])
	}
	return l
}

func (l *fakeLog) at(size uint64) Checkpoint {
	return Checkpoint{"log.test", size, Hash(l.tree.HashAt(size))}
}

func (l *fakeLog) head() *LogReceipt {
	return testenv.Must(Head{Checkpoint: l.at(8), Time: time.Unix(1e9, 0)}.Sign(l.receipt))
}

func path(hashes [][]byte, err error) (path []Hash) {
	for _, h := range testenv.Must(hashes, err) {
		path = append(path, Hash(h))
	}
	return path
}

func TestLogReceipts(t *testing.T) {
	l := newFakeLog()
	proof := InclusionProof{Index: 5, Size: 8, Path: path(l.tree.InclusionProof(5, 8))}
	good := l.head().WithInclusion(proof)
	in, err := l.trust.VerifyInclusion(l.statement, good)
	if err != nil || in.Index != 5 || in.Checkpoint != l.at(8) || in.Time.Unix() != 1e9 {
		t.Fatalf("%+v, %v", in, err)
	}
	for i := range good {
		forged := bytes.Clone(good)
		forged[i] ^= 1
		if _, err := l.trust.VerifyInclusion(l.statement, forged); err == nil {
			t.Errorf("a flipped bit in byte %d passes", i)
		}
	}
	proof.Size = 7 // the same path fits
	_, err = l.trust.VerifyInclusion(l.statement, l.head().WithInclusion(proof))
	testenv.WantError(t, err, "the log signed one of 8")
	_, err = l.trust.VerifyEntry(Hash{1}, good)
	testenv.WantError(t, err, "does not verify")
	if _, err = newFakeLog().trust.VerifyInclusion(l.statement, good); !errors.Is(err, ErrUnknownLogKey) {
		t.Errorf("another log's trust: %v", err)
	}

	consistent := l.head().WithConsistency(ConsistencyProof{From: 6, To: 8, Path: path(l.tree.ConsistencyProof(6, 8))})
	testenv.OK(t, l.trust.VerifyConsistency(consistent, l.at(6), l.at(8)))
	testenv.WantError(t, l.trust.VerifyConsistency(consistent, newFakeLog().at(6), l.at(8)), "does not show")
	testenv.WantError(t, ConsistencyProof{To: 8}.Verify(Checkpoint{}, l.at(8)), "empty root")
}

func TestCheckpointMatchesOtherImplementations(t *testing.T) {
	key := testenv.Must(identity.ParseSigner(bytes.Repeat([]byte("00"), 32)))
	tree := testonly.New(rfc6962.DefaultHasher)
	tree.AppendData([]byte("e0"), []byte("e1"), []byte("e2"))
	signed := string(testenv.Must(Checkpoint{"example.com/log", 3, Hash(tree.Hash())}.Sign(key)))
	if !strings.HasPrefix(signed, "example.com/log\n3\nZLJJxOBgbj2XQsSb/VfNHj6xcPXM76JuoEXKGT1kp18=\n\n— example.com/log Hd5FMW4rzk3Fi4LnK2G7") {
		t.Errorf("got %s", signed)
	}
}

func TestOpenCheckpoint(t *testing.T) {
	l := newFakeLog()
	signed := string(testenv.Must(l.at(8).Sign(l.checkpoint)))
	for _, saved := range []string{signed, "\xef\xbb\xbf" + strings.ReplaceAll(signed, "\n", "\r\n"), strings.TrimSpace(signed), signed + "\n", strings.ReplaceAll(signed, "\n", " \r")} {
		if c, err := l.trust.OpenCheckpoint([]byte(saved)); err != nil || c != l.at(8) {
			t.Errorf("%q: %v", saved, err)
		}
	}
	for want, forged := range map[string]string{
		"invalid signature": strings.Replace(signed, "\n8\n", "\n9\n", 1),
		"not a tree size":   strings.Replace(signed, "\n8\n", "\n08\n", 1),
		"not a root hash":   "log.test\n8\nAAAA\n\n— x AAAAAAAA\n",
		"not signed by":     string(testenv.Must(l.at(8).Sign(l.own))),
		"is from \"other\"": string(testenv.Must(Checkpoint{Origin: "other"}.Sign(l.checkpoint))),
	} {
		_, err := l.trust.OpenCheckpoint([]byte(forged))
		testenv.WantError(t, err, want)
	}
}

func TestTrustFile(t *testing.T) {
	l := newFakeLog()
	file := string(testenv.Must(l.trust.Bytes()))
	if got := testenv.Must(ParseTrust([]byte("\xef\xbb\xbf" + file))); !got.Keys[0].Equal(l.trust.Keys[0]) {
		t.Error("the keys changed")
	}
	for want, change := range map[string]string{
		"upgrade": `"version": 2, "new": 1`, "qourum": `"version": 1, "qourum": 1`, "0 witnesses": `"version": 1, "quorum": 1`, "leaf": `"version": 1, "leaf": "x"`,
	} {
		_, err := ParseTrust([]byte(strings.Replace(file, `"version": 1`, change, 1)))
		testenv.WantError(t, err, want)
	}
}

func TestOnlyTheCurrentKeysCanRotate(t *testing.T) {
	first, second, thief := newFakeLog(), newFakeLog(), newFakeLog()
	announce := func(by, next *fakeLog, feed string) *Statement {
		return testenv.Must(Sign(by.own, Header{Feed: feed, LogKeys: &Announcement{"log.test", next.trust.Keys[0]}}, nil))
	}
	trust := testenv.Must(TrustOnFirstUse(announce(first, first, PolicyFeed)))
	for range 2 { // a known rotation changes nothing
		trust = testenv.Must(trust.Rotate(announce(first, second, KeysFeed)))
	}
	if len(trust.Keys) != 2 || !trust.Keys[1].Equal(second.trust.Keys[0]) {
		t.Fatalf("got %+v", trust.Keys)
	}
	for name, forged := range map[string]*Statement{
		"self-signed": announce(thief, thief, KeysFeed), "by retired keys": announce(first, thief, KeysFeed),
		"in another feed": announce(second, thief, "f"), "back to the first": announce(second, first, KeysFeed),
	} {
		if _, err := trust.Rotate(forged); err == nil {
			t.Errorf("a rotation %s passes", name)
		}
	}
	_, err := TrustOnFirstUse(announce(thief, first, PolicyFeed))
	testenv.WantError(t, err, "not signed by the key that it announces")
}

func FuzzLogFormats(f *testing.F) {
	l := newFakeLog()
	proof := InclusionProof{Index: 5, Size: 8, Path: path(l.tree.InclusionProof(5, 8))}
	checkpoint := testenv.Must(l.at(8).Sign(l.checkpoint))
	for _, seed := range [][]byte{l.head().WithInclusion(proof), checkpoint, testenv.Must(l.trust.Bytes()), ProofFile{5, proof.Path, checkpoint}.Bytes()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := l.trust.VerifyEntry(Hash{}, data); err == nil {
			t.Fatal("an entry that was never logged is proven")
		}
		if c, err := l.trust.OpenCheckpoint(data); err == nil && c != l.at(8) {
			t.Fatalf("opened as %+v", c)
		}
		if file, err := ParseProofFile(data); err == nil {
			_, _ = l.trust.VerifyProofFile(l.statement, file)
		}
		if trust, err := ParseTrust(data); err == nil {
			_, _ = trust.OpenCheckpoint(checkpoint)
			_, _ = trust.VerifyQuorum(checkpoint)
		}
	})
}

// Programs may compare log receipts.
var _ map[LogReceipt]bool

package locallog

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func newLog(t testing.TB) Log { return Log{Path: filepath.Join(t.TempDir(), "agent.log")} }

func inMemory(data []byte) *File {
	return &File{SectionReader: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))}
}

func (l Log) read(t testing.TB) []byte { return testenv.File(t, l.Path) }

func (l Log) replace(t testing.TB, data []byte) { testenv.OK(t, os.WriteFile(l.Path, data, 0o644)) }

func (l Log) add(t testing.TB, documents ...[]byte) {
	t.Helper()
	_, err := l.Append(documents...)
	testenv.OK(t, err)
}

func judge(t testing.TB, data []byte, opts Options) *Result {
	t.Helper()
	r, err := inMemory(data).Verify(t.Context(), opts)
	testenv.OK(t, err)
	return r
}

func sealedBy(key *identity.Signer) Options {
	return Options{SealKeys: []*identity.PublicKey{key.Public()}, OnlySealKeys: true}
}

// forge appends records with good checksums and commits, and no verification.
func (l Log) forge(t testing.TB, records ...Record) {
	t.Helper()
	testenv.OK(t, l.write(os.O_CREATE, func(w *writer) error {
		for _, r := range records {
			w.leaf(r)
		}
		return nil
	}))
}

func recordsOf(data []byte) (records []Record, err error) {
	for _, r := range inMemory(data).Records(&err) {
		records = append(records, r)
	}
	return records, err
}

// chain returns n receipts, of which those at the given places rotate the key.
func chain(n int, rotateAt ...int) (receipts [][]byte, keys []*identity.Signer) {
	keys = []*identity.Signer{testlog.Key()}
	for i := range n {
		key, claims := keys[len(keys)-1], agentreceipt.Claims{Principal: "did:web:example.com", Action: "data.api.read"}
		if len(rotateAt) > 0 && rotateAt[0] == i {
			keys, rotateAt = append(keys, testlog.Key()), rotateAt[1:]
			claims.Action, claims.NextKey = "", keys[len(keys)-1].Public()
		}
		if i == 0 {
			receipts = append(receipts, testenv.Must(agentreceipt.Sign(key, claims)))
		} else {
			receipts = append(receipts, following(key, receipts[i-1], claims))
		}
	}
	return receipts, keys
}

func following(key *identity.Signer, previous []byte, claims agentreceipt.Claims) []byte {
	return testenv.Must(agentreceipt.Continue(key, testenv.Must(agentreceipt.Parse(previous)), claims))
}

// A sample is a small log with every kind of line but the close.
type sample struct {
	data []byte
	key  *identity.Signer
	// records is how many the log had at each length that was acknowledged.
	records map[int]int
}

func newSample(t testing.TB) sample {
	l, s := newLog(t), sample{key: testlog.Key(), records: map[int]int{}}
	acknowledge := func(n int) { s.records[len(l.read(t))] = n }
	receipts, _ := chain(1)
	l.add(t, testlog.Outcome(s.key), receipts[0])
	acknowledge(2)
	l.add(t, testlog.Outcome(s.key))
	l.replace(t, l.read(t)[:len(l.read(t))-20])
	l.add(t, testlog.Wrap(s.key, "feed", []byte("text")).Bytes())
	acknowledge(3)
	testenv.Must(l.Seal(s.key.Crypto(), false))
	acknowledge(3)
	l.add(t, testlog.Outcome(s.key))
	acknowledge(4)
	s.data = l.read(t)
	return s
}

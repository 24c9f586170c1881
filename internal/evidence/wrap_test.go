package evidence

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/ed25519"
	"crypto/x509"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

func submissions(paths ...string) (all []*Submission) {
	key := newKey()
	w := &Wrapper{Skipped: func(_, _ string) {}, Signer: func() (*identity.Signer, scitt.Header, error) { return key, scitt.Header{Feed: "f"}, nil }}
	for s := range w.Submissions(paths) {
		w.Wrap(s)
		all = append(all, s)
	}
	return all
}

func TestSubmissionsAreTheReceiptsInsideInOrder(t *testing.T) {
	f, first, second := newFolder(t), newKey(), newKey()
	chain := extend(extend(nil, first, agentreceipt.Claims{}, agentreceipt.Claims{}, agentreceipt.Claims{NextKey: second.Public()}), second, plain(4)...)
	log := locallog.Log{Path: f.dir + "/log"}
	testenv.Must(log.Append(chain[0]))
	f.store(chain[6], chain[3])
	f.file(fmt.Appendf(nil, `{"type":"VerifiablePresentation","verifiableCredential":[%s,%s]}`, chain[5], chain[1]))
	f.file(statementOf(chain[2]))
	var got [][]byte
	for i, s := range submissions(f.dir) {
		if testenv.OK(t, s.Err); s.Rotates() != (i == 2) {
			t.Errorf("submission %d is wrong about its rotation", i)
		}
		got = append(got, s.Statement.Payload)
	}
	if !slices.EqualFunc(got, slices.Delete(chain, 4, 5), bytes.Equal) {
		t.Errorf("got %s", got)
	}
}

func TestAPipeThatJoinsAChainMidwayIsNotHeldUp(t *testing.T) {
	passed := 0
	order := newSorter(func(Document) bool { passed++; return true })
	defer order.close()
	for _, data := range extend(nil, newKey(), plain(liveRun+10)...)[5:] {
		d := Document{origin: origin{piped: true}}
		d.Data = data
		order.add(d)
	}
	if passed != liveRun+5 {
		t.Errorf("%d were passed on before the end", passed)
	}
}

func TestTheSigningKeyIsNotLogged(t *testing.T) {
	key := newKey()
	w := &Wrapper{Signer: func() (*identity.Signer, scitt.Header, error) { return key, scitt.Header{Feed: "f"}, nil }}
	_, err := w.One(t.Context(), newFolder(t).each(fmt.Appendf(nil, "%x\n", key.Crypto().(ed25519.PrivateKey).Seed()))[0])
	testenv.WantError(t, err, "the key that would sign it")
}

func TestNoPrivateKeyIsLogged(t *testing.T) {
	f, key := newFolder(t), newKey()
	der := testenv.Must(x509.MarshalPKCS8PrivateKey(key.Crypto()))
	pack := func(open func(*bytes.Buffer) (io.Writer, io.Closer), data []byte) []byte {
		var b bytes.Buffer
		w, c := open(&b)
		testenv.Must(w.Write(data))
		testenv.OK(t, c.Close())
		return b.Bytes()
	}
	gzipped := func(b *bytes.Buffer) (io.Writer, io.Closer) { z := gzip.NewWriter(b); return z, z }
	zipped := func(b *bytes.Buffer) (io.Writer, io.Closer) {
		z := zip.NewWriter(b)
		return testenv.Must(z.Create("a")), z
	}
	for _, c := range []struct {
		content []byte
		refused bool
	}{{der, true}, {testenv.Must(x509.MarshalPKIXPublicKey(key.Public().Crypto())), false}} {
		text := fmt.Sprintf("%x", c.content)
		leaky := extend(nil, key, agentreceipt.Claims{Error: "could not use " + text})[0]
		paths := f.each(c.content, []byte(strings.Repeat("notes\n", 100_000)+text), leaky, statementOf(c.content), pack(zipped, pack(gzipped, []byte(strings.Repeat(text+"\n", 50)))))
		for i, s := range submissions(append(paths, f.store(leaky))...) {
			if c.refused != (IsBad(s.Err) && strings.Contains(s.Err.Error(), "private key")) {
				t.Errorf("file %d: got %v", i, s.Err)
			}
		}
		if _, err := (locallog.Log{Path: t.TempDir() + "/log"}).Append(leaky); c.refused != (err != nil) {
			t.Errorf("a local log: got %v", err)
		}
	}
}

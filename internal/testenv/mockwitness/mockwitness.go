// Package mockwitness is a witness for tests. It checks consistency, but takes
// any log's signature on trust.
package mockwitness

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Signer cosigns anything.
type Signer struct {
	// Key is the verifier key.
	Key    string
	signer note.Signer
}

func NewSigner(name string) Signer {
	secret, key, err := note.GenerateKey(rand.Reader, name)
	if err != nil {
		panic(err)
	}
	return Signer{testenv.Must(cosignature.VKeyToCosignatureV1(key)), testenv.Must(cosignature.NewSignerForCosignatureV1(secret))}
}

// Line returns the signature line that cosigns a signed checkpoint.
func (s Signer) Line(checkpoint []byte) string {
	text, _, _ := strings.Cut(string(checkpoint), "\n\n")
	_, line, _ := strings.Cut(string(testenv.Must(note.Sign(&note.Note{Text: text + "\n"}, s.signer))), "\n\n")
	return line
}

// A Witness serves add-checkpoint on loopback until its test ends.
type Witness struct {
	Signer
	// Flag is its KEY@URL.
	Flag string

	mu   sync.Mutex
	seen scitt.Checkpoint
}

// Start starts a witness. If there is a gate, each request goes through it
// first, and is dropped unless it returns true.
func Start(t testing.TB, name string, gate func(http.ResponseWriter, *http.Request) bool) *Witness {
	w := &Witness{Signer: NewSigner(name)}
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil && (gate == nil || gate(rw, r)) {
			w.add(rw, string(body))
		}
	}))
	t.Cleanup(server.Close)
	w.Flag = w.Key + "@" + server.URL
	return w
}

// Size returns that of the newest checkpoint that it has cosigned.
func (w *Witness) Size() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen.Size
}

func (w *Witness) add(rw http.ResponseWriter, body string) {
	header, signed, _ := strings.Cut(body, "\n\n")
	lines := strings.Split(header, "\n")
	c := testenv.Must(scitt.ParseCheckpoint([]byte(signed)))
	proof := scitt.ConsistencyProof{From: testenv.Must(strconv.ParseUint(strings.TrimPrefix(lines[0], "old "), 10, 63)), To: c.Size}
	for _, line := range lines[1:] {
		proof.Path = append(proof.Path, scitt.Hash(testenv.Must(base64.StdEncoding.DecodeString(line))))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case proof.From != w.seen.Size:
		rw.Header().Set("Content-Type", "text/x.tlog.size")
		rw.WriteHeader(http.StatusConflict)
		fmt.Fprintln(rw, w.seen.Size)
	case proof.From > 0 && proof.Verify(w.seen, c) != nil:
		rw.WriteHeader(http.StatusUnprocessableEntity)
	default:
		w.seen = c
		fmt.Fprint(rw, w.Line([]byte(signed)))
	}
}

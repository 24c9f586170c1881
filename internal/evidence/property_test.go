package evidence

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func indented(data []byte) []byte {
	text := jsontext.Value(bytes.Clone(data))
	_ = text.Indent() // what was edited to be no JSON stays as it is
	return text
}

// scatter shuffles receipts, repeats some, and spreads them over files of every kind.
func scatter(t *testing.T, random *rand.Rand, receipts [][]byte) string {
	f, rest := newFolder(t), slices.Clone(receipts)
	for range random.IntN(3) {
		rest = append(rest, receipts[random.IntN(len(receipts))])
	}
	random.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	for len(rest) > 0 {
		n := 1 + random.IntN(len(rest))
		part, joined := rest[:n], bytes.Join(rest[:n], []byte(","))
		switch rest = rest[n:]; random.IntN(9) {
		case 0:
			f.file(lines(part...))
		case 1:
			f.file(append([]byte("\ufeff"), bytes.Join(part, []byte("\r"))...))
		case 2:
			f.file(indented(fmt.Appendf(nil, "[%s]", joined)))
		case 3:
			f.file(indented(fmt.Appendf(nil, `{"type":["VerifiablePresentation"],"verifiableCredential":[%s]}`, joined)))
		case 4:
			f.file(testenv.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(lines(part...))))
		case 5:
			f.store(part...)
		case 6:
			f.each(part...)
		case 7:
			for _, r := range part {
				f.file(statementOf(r))
			}
		case 8:
			for _, r := range part {
				f.unsealed(r)
			}
		}
	}
	return f.dir
}

func TestOnlyTheReceiptsDecideTheVerdict(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 14))
		// Two agents' chains share an ID. One changes its key, and delegates to the other.
		first, second, other := newKey(), newKey(), newKey()
		parent := extend(nil, first, agentreceipt.Claims{ChainID: "c"})
		parent = extend(parent, first, append(plain(random.IntN(3)), agentreceipt.Claims{NextKey: second.Public()})...)
		parent = extend(parent, second, append(plain(random.IntN(3)), agentreceipt.Claims{Terminal: agentreceipt.Complete})...)
		by := summaryOf(parent[0])
		child := extend(nil, other, agentreceipt.Claims{ChainID: "c", Parent: delegationBy(by)}, agentreceipt.Claims{}, agentreceipt.Claims{})
		all := slices.Concat(parent, child)

		o := want(t, valid, "delegation passed", Verifier{}, scatter(t, random, all))
		if len(o.chains) != 2 || o.chains[0].Length != len(parent) || o.chains[0].Status != agentreceipt.Complete || o.chains[1].Length != len(child) {
			t.Errorf("the chains are %+v", o.chains)
		}

		middle := []int{1 + random.IntN(len(parent)-2), len(parent) + 1}[random.IntN(2)]
		want(t, invalid, "", Verifier{}, scatter(t, random, slices.Delete(slices.Clone(all), middle, middle+1)))

		// One receipt is the proof of one action, and no receipt hides behind another.
		want(t, valid, "", Verifier{}, scatter(t, random, [][]byte{child[2], testlog.Outcome(other)}))
		newer := replaced(all[random.IntN(len(all))], `"version":"0.`, `"version":"9.`)
		want(t, unchecked, "look for a newer", Verifier{}, scatter(t, random, append(slices.Clone(all), newer)))

		// Any letter or digit that the signature covers.
		edited, i := slices.Clone(all), random.IntN(len(all))
		edited[i] = bytes.Clone(all[i])
		at := 0
		for !isAlphanumeric(edited[i][at]) {
			at = random.IntN(bytes.Index(all[i], []byte(`"proof"`)))
		}
		edited[i][at] = map[bool]byte{true: '2', false: '1'}[edited[i][at] == '1']
		if o := verdictOn(t, Verifier{}, scatter(t, random, edited)); o.verdict == valid {
			t.Errorf("an edit went unnoticed: %s", edited[i])
		}
		if t.Failed() {
			t.Fatalf("with the seed %d", seed)
		}
	}
}

func isAlphanumeric(c byte) bool { return c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z' }

// No file may crash the reader, make a chain pass with a receipt that its agent
// did not sign, or be read otherwise the second time.
func FuzzReader(f *testing.F) {
	key := newKey()
	chain := extend(nil, key, plain(3)...)
	for _, seed := range [][]byte{
		nil, lines(chain[2], chain[0], chain[1]), statementOf(chain[1]), []byte(`[{"receipt":{"agentDid":"","taskHash":""}},{"a`),
		fmt.Appendf(nil, `{"type":"VerifiablePresentation","verifiableCredential":[%s,%s]}`, chain[0], chain[1]),
		[]byte("PK\x03\x04bundle.json"), []byte("SQLite format 3\x00"), []byte("\xd9\x03\xe6\x84\x40"), []byte(`{"local_proof":1}`),
		lines(chain[0], []byte("{"), chain[0], replaced(chain[1], `"sequence":2`, `"sequence":9007199254740991`)),
	} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, data []byte, gaps bool) {
		dir := newFolder(t)
		dir.file(chain[0])
		o := verdictOn(t, Verifier{AllowGaps: gaps}, dir.dir, dir.file(data))
		for _, c := range o.chains {
			if c.Issuer == key.DID() && c.Report.Verdict() == valid && c.Length > len(chain) {
				t.Errorf("the chain has grown to %d", c.Length)
			}
		}
		if bytes.Contains([]byte(o.faults()), []byte("changed while it was read")) {
			t.Error(o.faults())
		}
	})
}

package verify_test

import (
	"bytes"
	"crypto"
	"crypto/sha512"
	"errors"
	"io"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mockwitness"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

type m = testenv.Map

// signed returns a COSE_Sign1 of some content, with more labels in its protected header.
func signed(key *identity.Signer, more, unprotected m, content []byte, detached bool) []byte {
	alg := key.Public().Algorithm()
	protected := m{1: alg, 15: m{1: key.DID(), 2: "f"}}
	maps.Copy(protected, more)
	data := testenv.Sign1(protected, unprotected, content, func(b []byte) []byte { return testenv.Must(key.Sign(alg, b)) })
	if detached {
		message := testenv.Must(scitt.ParseMessage(data))
		data = bytes.Replace(data, slices.Concat(strictcbor.Marshal(content), strictcbor.Marshal(message.Signature)), append([]byte{0xf6}, strictcbor.Marshal(message.Signature)...), 1)
	}
	return data
}

func read(data []byte) *scitt.Statement {
	s, _ := testenv.Must(scitt.ParseMessage(data)).Statement()
	return s
}

func content(text string) func() (io.ReadCloser, error) {
	return func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }
}

func TestOtherLogsReceipts(t *testing.T) {
	agent, _ := newAgent()
	key, other := testenv.Must(identity.Generate(identity.P256)), testenv.Must(identity.Generate(identity.P256))
	s := read(signed(agent, nil, nil, []byte("p"), false))
	id := s.ID()
	root := scitt.LeafHash(id[:])
	good, bad := []byte(strictcbor.Marshal([]any{1, 0, []any{}})), []byte(strictcbor.Marshal([]any{2, 0, [][]byte{root[:]}}))
	issue := func(more, proofs m) []byte {
		protected := m{395: 1, 4: []byte("k1")}
		maps.Copy(protected, more)
		return signed(key, protected, m{396: proofs}, root[:], true)
	}
	proven, unproven := m{-1: [][]byte{good}}, m{-1: [][]byte{bad}}
	plain, ccf := issue(nil, proven), issue(m{395: 2}, m{-1: [][]byte{{0xa0}}})
	set := func(kid string, key *identity.Signer) []byte {
		return append([]byte{0x81}, bytes.Replace(key.Public().COSEKey(), strictcbor.Marshal(key.Public().Thumbprint()), strictcbor.Marshal([]byte(kid)), 1)...)
	}
	now := time.Now().Unix()
	for name, c := range map[string]struct {
		logReceipts [][]byte
		keys        []byte
		want        receipt.Verdict
	}{
		"plain":                        {[][]byte{plain}, nil, valid},
		"the second proof":             {[][]byte{issue(nil, m{-1: [][]byte{bad, good}})}, nil, valid},
		"another's proofs":             {[][]byte{issue(nil, m{-1: [][]byte{bad, bad}})}, nil, invalid},
		"no proofs":                    {[][]byte{issue(nil, m{})}, nil, invalid},
		"only consistency":             {[][]byte{issue(nil, m{-2: [][]byte{bad}})}, nil, unverified},
		"too many proofs":              {[][]byte{issue(nil, m{-1: slices.Repeat([][]byte{bad}, 65)})}, nil, unverified},
		"an unknown proof too":         {[][]byte{issue(nil, m{-1: [][]byte{good}, -9: 0})}, nil, unverified},
		"that beside a forged one":     {[][]byte{issue(nil, m{-1: [][]byte{bad}, -9: 0})}, nil, invalid},
		"another tree":                 {[][]byte{ccf}, nil, unverified},
		"that beside a good one":       {[][]byte{ccf, plain}, nil, valid},
		"another tree in name only":    {[][]byte{issue(m{395: 2}, proven)}, nil, invalid},
		"an unknown algorithm":         {[][]byte{issue(m{1: -49}, proven)}, nil, unverified},
		"our labels, its own meanings": {[][]byte{issue(m{-70002: 9, -70003: "x"}, proven)}, nil, valid},
		"in its period":                {[][]byte{issue(m{15: m{5: now - 99, 4: now + 99}}, proven)}, nil, valid},
		"expired":                      {[][]byte{issue(m{15: m{4: now}}, proven)}, nil, invalid},
		"not yet valid":                {[][]byte{issue(m{15: m{5: now + 99}}, proven)}, nil, invalid},
		"too many log receipts":        {append(slices.Repeat([][]byte{issue(nil, unproven)}, 16), plain), nil, unverified},
		"a key set":                    {[][]byte{plain}, set("k1", key), valid},
		"a set with another key":       {[][]byte{plain}, set("k1", other), invalid},
		"a set from before the key":    {[][]byte{plain}, set("k0", other), unverified},
		"a set with other names":       {[][]byte{plain}, set("k0", key), valid},
		"another key":                  {[][]byte{plain}, other.Public().PEM(), invalid},
	} {
		if c.keys == nil {
			c.keys = key.Public().PEM()
		}
		if r := verify.Statement(s.Transparent(c.logReceipts...), verify.Options{Trust: testenv.Must(scitt.ParseLogKeys(c.keys))}); r.Verdict != c.want {
			t.Errorf("%s: %s, %v", name, r.Verdict, r.Err())
		}
	}
	then := verify.Options{Trust: testenv.Must(scitt.ParseLogKeys(key.Public().PEM())), Options: receipt.Options{Now: time.Unix(now-1, 0)}}
	want(t, verify.Statement(s.Transparent(issue(m{15: m{4: now}}, proven)), then), valid, verify.CheckInclusion, receipt.Passed)
	want(t, verify.Statement(plain, then), unverified, verify.CheckDecode, receipt.NotChecked)
}

func TestAMissingInputHidesNoForgery(t *testing.T) {
	agent, _ := newAgent()
	good, trust := logged(read(signed(agent, nil, nil, []byte("pay 100"), false)), time.Now())
	edited := bytes.Replace(good, []byte("pay 100"), []byte("pay 900"), 1)
	older := scitt.NewTrust("o", scitt.LogKeys{Receipt: testenv.Must(identity.Generate(identity.P256)).Public(), Statement: agent.Public()})
	witnessed := *trust
	witnessed.Witnesses, witnessed.Quorum = []string{mockwitness.NewSigner("w").Key}, 1
	for check, trust := range map[string]*scitt.Trust{verify.CheckInclusion: older, verify.CheckCheckpoint: &witnessed} {
		want(t, verify.Statement(good, verify.Options{Trust: trust}), unverified, check, receipt.NotChecked)
		want(t, verify.Statement(edited, verify.Options{Trust: trust}), invalid, verify.CheckSignature, receipt.Failed)
	}
	want(t, verify.Statement(good, verify.Options{Trust: scitt.NewTrust("another", trust.Keys...)}), invalid, verify.CheckInclusion, receipt.Failed)
}

func TestWhatIsUnknownIsNotInvalid(t *testing.T) {
	agent, _ := newAgent()
	for _, c := range []struct {
		more m
		want receipt.Verdict
	}{
		{m{1: -49}, unverified}, {m{1: -257}, unverified}, {m{258: -45}, unverified}, {m{33: slices.Repeat([][]byte{{1}}, 11)}, unverified},
		{m{1: 5}, invalid}, {m{1: -7}, invalid}, {m{1: -49, 15: m{1: agent.DID()}}, invalid}, {m{258: -45, 3: "text/plain"}, invalid},
	} {
		if r := verify.Statement(signed(agent, c.more, nil, []byte("p"), false), verify.Options{Content: content("q")}); r.Verdict != c.want {
			t.Errorf("%v: %s, %v", c.more, r.Verdict, r.Err())
		}
	}
	want(t, verify.Statement(nil, verify.Options{}), unverified, verify.CheckDecode, receipt.NotChecked)
	for text, verdict := range map[string]receipt.Verdict{"": unverified, "\xef\xbb\xbf\r\n": unverified, `{"decision":"block"}`: unverified, `{"a":`: invalid} {
		if r := verify.Receipt([]byte(text), verify.Options{}); r.Verdict != verdict {
			t.Errorf("%q: %s", text, r.Verdict)
		}
	}
	_, trustErr := scitt.ParseTrust([]byte(`{"version":2,"quorum":"most"}`))
	_, proofErr := scitt.ParseProofFile([]byte("c2sp.org/tlog-proof@v2\n"))
	_, forkErr := verify.ParseFork([]byte(`{"format":"scittd-fork-v2","smaller":1}`))
	for i, err := range []error{trustErr, proofErr, forkErr} {
		if !scitt.Undecided(err) {
			t.Errorf("the later version of file %d gives %v", i, err)
		}
	}
}

func TestOtherJSONIsOpaqueAndLaterVersionsAreNotMalformed(t *testing.T) {
	agent, _ := newAgent()
	check := func(payload []byte) *verify.Result {
		return verify.Statement(signed(agent, nil, nil, payload, false), verify.Options{})
	}
	want(t, check([]byte(`{"agentDid":"x","taskHash":"y","note":"a job ticket"}`)), valid, verify.CheckPayload, receipt.NotChecked)
	current := testenv.Must(jsontree.Parse(testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "sam", Action: "data.api.read"}))))
	want(t, check(current.With("version", jsontree.Text("9.0.0")).Compact()), unverified, verify.CheckPayload, receipt.NotChecked)
	want(t, check(current.Without("issuer").Compact()), invalid, verify.CheckPayload, receipt.Failed)
}

func TestWhateverALogAdmitsVerifies(t *testing.T) {
	agent, _ := newAgent()
	foreign, _ := logged(read(signed(agent, nil, nil, nil, false)), time.Now())
	for _, label := range []int{395, -111, 394, 396, -222, 16, -70000, -70001, -70002, -70003, -70004, -70005} {
		data := signed(agent, m{label: 1}, m{396: m{}}, make([]byte, 32), false)
		s := testenv.Must(scitt.ParseStatement(data))
		want(t, verify.Statement(data, verify.Options{}), valid, verify.CheckSignature, receipt.Passed)
		transparent, trust := logged(s, time.Now())
		want(t, verify.Statement(transparent, verify.Options{Trust: trust}), valid, verify.CheckInclusion, receipt.Passed)
		if read(transparent).IsLogReceipt() {
			t.Errorf("with the label %d it is taken for a log receipt", label)
		}
	}
	s := read(signed(agent, nil, nil, []byte("p"), false))
	transparent, trust := logged(s, time.Now())
	elsewhere := bytes.Replace(read(foreign).LogReceipts[1], []byte("\x01\x61o"), []byte("\x01\x61x"), 1)
	crowded := s.Transparent(append(slices.Repeat([][]byte{elsewhere}, 100), read(transparent).LogReceipts...)...)
	want(t, verify.Statement(crowded, verify.Options{Trust: trust}), valid, verify.CheckInclusion, receipt.Passed)
}

func TestContent(t *testing.T) {
	agent, outcome := newAgent()
	text := string(outcome)
	digest := sha512.Sum384(outcome)
	unreadable := func() (io.ReadCloser, error) { return nil, errors.New("no such file") }
	for name, c := range map[string]struct {
		data    []byte
		without receipt.Verdict
	}{
		"attached":          {signed(agent, nil, nil, outcome, false), valid},
		"hash envelope":     {signed(agent, m{258: -43}, nil, digest[:], false), valid},
		"detached":          {signed(agent, nil, nil, outcome, true), unverified},
		"detached envelope": {signed(agent, m{258: -43}, nil, digest[:], true), unverified},
	} {
		t.Run(name, func(t *testing.T) {
			data, trust := logged(read(c.data), time.Now())
			want(t, verify.Statement(data, verify.Options{Trust: trust, Content: content(text)}), valid, verify.CheckContent, receipt.Passed)
			if respaced := verify.Statement(data, verify.Options{Trust: trust, Content: content(text + "\n")}); name == "attached" {
				want(t, respaced, valid, verify.CheckContent, receipt.Passed)
			} else {
				want(t, respaced, invalid, verify.CheckContent, receipt.Failed)
			}
			want(t, verify.Statement(data, verify.Options{Trust: trust, Content: content("")}), invalid, verify.CheckContent, receipt.Failed)
			want(t, verify.Statement(data, verify.Options{Trust: trust, Content: unreadable}), unverified, verify.CheckContent, receipt.NotChecked)
			if r := verify.Statement(data, verify.Options{Trust: trust}); r.Verdict != c.without {
				t.Errorf("with no content it is %s", r.Verdict)
			}
		})
	}
	// The payload may have been taken out after it was logged.
	whole, trust := logged(read(signed(agent, nil, nil, outcome, false)), time.Now())
	stripped := read(signed(agent, nil, nil, outcome, true)).Transparent(read(whole).LogReceipts...)
	want(t, verify.Statement(stripped, verify.Options{Trust: trust, Content: content(text)}), valid, receipt.CheckSignature, receipt.Passed)

	want(t, verify.Receipt(outcome, verify.Options{Content: content(text)}), unverified, verify.CheckContent, receipt.NotChecked)
	opaque := signed(agent, nil, nil, []byte("p"), false)
	want(t, verify.Statement(signed(agent, nil, nil, []byte("{}"), false), verify.Options{Content: content("{ }")}), invalid, verify.CheckContent, receipt.Failed)
	want(t, verify.Statement(opaque, verify.Options{Options: receipt.Options{Input: content("p")}}), unverified, receipt.CheckInput, receipt.NotChecked)
	want(t, verify.Statement(opaque, verify.Options{Options: receipt.Options{Output: content("p")}}), unverified, receipt.CheckOutput, receipt.NotChecked)
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestAnEnvelopesContentIsStreamed(t *testing.T) {
	const size = 32 << 20
	open := func() (io.ReadCloser, error) { return io.NopCloser(io.LimitReader(zeros{}, size)), nil }
	h := crypto.SHA256.New()
	testenv.Must(io.Copy(h, testenv.Must(open())))
	agent, _ := newAgent()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	want(t, verify.Statement(signed(agent, m{258: -16}, nil, h.Sum(nil), false), verify.Options{Content: open}), valid, verify.CheckContent, receipt.Passed)
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > size/8 {
		t.Errorf("it took %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func TestALargeDetachedPayloadIsStreamed(t *testing.T) {
	large := strings.Repeat("a", 16<<20+1)
	for _, kind := range []identity.Kind{identity.Ed25519, identity.P256} {
		data, trust := logged(read(signed(testenv.Must(identity.Generate(kind)), nil, nil, []byte(large), true)), time.Now())
		r := verify.Statement(data, verify.Options{Trust: trust, Content: content(large)})
		if want(t, r, valid, verify.CheckContent, receipt.Passed); !strings.Contains(r.Check(verify.CheckPayload).Detail, "too large") {
			t.Errorf("it was held: %+v", r.Checks)
		}
		want(t, verify.Statement(data, verify.Options{Trust: trust, Content: content(large[1:] + "b")}), invalid, verify.CheckContent, receipt.Failed)
		pipe := io.NopCloser(strings.NewReader(large))
		want(t, verify.Statement(data, verify.Options{Content: func() (io.ReadCloser, error) { return pipe, nil }}), unverified, verify.CheckSignature, receipt.NotChecked)
	}
}

// counted counts resolutions, of which each signature check needs one.
type counted struct{ calls *int }

func (c counted) Resolve(id string) ([]identity.Key, error) {
	*c.calls++
	return identity.Keyring(nil).Resolve(id)
}

func TestWhatIsKnownIsNotCheckedAgain(t *testing.T) {
	agent, outcome := newAgent()
	for _, payload := range [][]byte{outcome, bytes.Replace(outcome, []byte(`"a"`), []byte(`"b"`), 1), outcome[:len(outcome)-9]} {
		data, trust := logged(read(signed(agent, nil, nil, payload, false)), time.Now())
		var calls int
		opts := verify.Options{Trust: trust, Options: receipt.Options{Keys: counted{&calls}, Secrets: map[string][][]byte{}}}
		afresh := verify.Statement(data, opts)
		d, _ := verify.Decode(read(data))
		checks, _ := d.Authenticate(opts)
		checks.Merge(d.VerifyPayload(opts.Options))
		known := verify.Known{Checks: &checks, Inclusion: afresh.Inclusion}

		calls = 0
		got := d.Verify(opts, known)
		sound := bytes.Equal(payload, outcome)
		if (got.Verdict == valid) != sound || sound && calls > 0 || !reflect.DeepEqual(got.Checks, afresh.Checks) {
			t.Errorf("after %d resolutions, got %+v, want %+v", calls, got.Checks, afresh.Checks)
		}
		opts.Input = content("something else")
		if d.Verify(opts, known); calls == 0 {
			t.Error("an input was passed over")
		}
	}
}

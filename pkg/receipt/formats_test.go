package receipt_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/lifecycle"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/verify"
)

func newKey() *identity.Signer { return testenv.Must(identity.Generate(identity.Ed25519)) }

func file(text string) func() (io.ReadCloser, error) {
	return func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }
}

func check(data []byte, opts receipt.Options) *receipt.Report {
	return &verify.Receipt(data, verify.Options{Options: opts}).Report
}

func warns(report *receipt.Report, code string) bool {
	return slices.ContainsFunc(report.Warnings, func(w receipt.Warning) bool { return w.Code == code })
}

func TestFilesAreHeldAgainstEveryFormat(t *testing.T) {
	const in, out = `{"order": 4711, "fields": ["total"]}`, `{"total": "9.99"}`
	const good, bad, unknown = receipt.Valid, receipt.Invalid, receipt.Unverified
	agent, proxy := newKey(), sep2787.Issuer{Signer: testenv.Must(identity.Generate(identity.P256))}
	hashes := func(hash func([]byte) (string, error)) (string, string) {
		return testenv.Must(hash([]byte(in))), testenv.Must(hash([]byte(out)))
	}
	call := func(task, result string) []byte {
		return testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "t", Success: true, TaskHash: task, ResultHash: result}))
	}
	action := func(parameters, response string) []byte {
		return testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "p", Action: "data.api.read", ParametersHash: parameters, ResponseHash: response}))
	}
	attestation := testenv.Must(sep2787.SignAttestation(proxy, sep2787.Request{Intent: "i", Calls: []sep2787.ToolCall{
		{Name: "a", Args: testenv.Must(sep2787.CommitDigest([]byte(in)))}, {Name: "b", Args: testenv.Must(sep2787.CommitDigest([]byte("1")))},
	}}))
	executed := func(c sep2787.Commitment) []byte {
		return testenv.Must(sep2787.SignReceipt(proxy, testenv.Must(sep2787.ParseAttestation(attestation)), sep2787.Outcome{Status: sep2787.Executed, Result: c}))
	}
	ref, _, _ := sep2787.CommitRef("https://example.com/1", []byte(out))
	// The verdicts for the very file, for the same JSON saved by an editor, and for another.
	type verdicts [3]receipt.Verdict
	raw, asJSON, unbound := verdicts{good, bad, bad}, verdicts{good, good, bad}, verdicts{unknown, unknown, unknown}
	for name, c := range map[string]struct {
		receipt, attestation []byte
		input, output        verdicts
	}{
		"outcome": {testenv.Must(outcome.Sign(agent, outcome.Claims{
			InvocationID: "i", Action: "a", InputsHash: outcome.Hash([]byte(in)), OutputsHash: outcome.Hash([]byte(out)),
		})), nil, raw, raw},
		"agent receipt": {action(hashes(agentreceipt.Hash)), nil, asJSON, asJSON},
		"no hashes":     {action("", ""), nil, unbound, unbound},
		"XAIP of JSON":  {call(hashes(xaip.HashJSON)), nil, asJSON, asJSON},
		"XAIP of bytes": {call(xaip.Hash([]byte(in)), xaip.Hash([]byte(out))), nil, raw, raw},
		"attestation":   {attestation, nil, asJSON, unbound},
		"digest":        {executed(testenv.Must(sep2787.CommitDigest([]byte(out)))), attestation, asJSON, asJSON},
		"ref":           {executed(ref), nil, unbound, asJSON},
		"projection":    {executed(testenv.Must(sep2787.CommitProjection([]byte(out)))), nil, unbound, verdicts{good, good, unknown}},
		"no commitment": {executed(sep2787.Commitment{}), attestation, asJSON, unbound},
	} {
		files := func(text string) []func() (io.ReadCloser, error) {
			return []func() (io.ReadCloser, error){file(text), file("\ufeff" + strings.ReplaceAll(text, " ", "\r\n")), file(`{"total": "0"}`)}
		}
		want := func(opts receipt.Options, checkName string, verdict receipt.Verdict) {
			t.Helper()
			opts.Attestation = c.attestation
			report := check(c.receipt, opts)
			if passed := report.Check(checkName).Result == receipt.Passed; report.Verdict() != verdict || passed != (verdict == good) {
				t.Errorf("%s: %s is %s, want %s: %v", name, checkName, report.Verdict(), verdict, report.Err())
			}
		}
		for i := range 3 {
			want(receipt.Options{Input: files(in)[i]}, receipt.CheckInput, c.input[i])
			want(receipt.Options{Output: files(out)[i]}, receipt.CheckOutput, c.output[i])
		}
		missing := func() (io.ReadCloser, error) { return nil, os.ErrNotExist }
		want(receipt.Options{Input: missing}, receipt.CheckInput, unknown)
		want(receipt.Options{Output: missing}, receipt.CheckOutput, unknown)
	}
	uncommitted := action("", "")
	if got := check(uncommitted, receipt.Options{Responses: map[string][]byte{tree(uncommitted).Get("id").Text: []byte(out)}}).Verdict(); got != unknown {
		t.Errorf("a response that nothing commits to is %s", got)
	}
}

func TestTwoInputsNeverSilentlyGetOneHash(t *testing.T) {
	agent := newKey()
	for _, number := range []string{"1234567890123456789", "-9007199254740993", "1.234567890123456789e18", "1.00000000000000001", "0.1234567890123456789", "1e-400"} {
		input := []byte(`{"id": [` + number + `]}`)
		_, agentErr := agentreceipt.Hash(input)
		_, xaipErr := xaip.HashJSON(input)
		_, sepErr := sep2787.CommitDigest(input)
		for _, err := range []error{agentErr, xaipErr, sepErr} {
			testenv.WantError(t, err, number, "write it as a string")
		}
		// Other emitters round.
		hash := xaip.Hash(tree(input).Canonical())
		action := testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "p", Action: "data.api.read", ResponseHash: "sha256:" + hash}))
		for _, report := range []*receipt.Report{
			check(testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "t", Success: true, TaskHash: hash})), receipt.Options{Input: file(string(input))}),
			check(action, receipt.Options{Output: file(string(input))}),
			check(action, receipt.Options{Responses: map[string][]byte{tree(action).Get("id").Text: input}}),
		} {
			if report.Verdict() != receipt.Unverified {
				t.Errorf("%s is %s", number, report.Verdict())
			}
		}
	}
	tenth := testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "t", Success: true, TaskHash: testenv.Must(xaip.HashJSON([]byte("0.1")))}))
	for text, want := range map[string]bool{"1.0e-1": false, "0.10000000000000001": true} {
		if report := check(tenth, receipt.Options{Input: file(text)}); report.Err() != nil || warns(report, "rounded_fraction") != want {
			t.Errorf("%s: %v, %v", text, report.Err(), report.Warnings)
		}
	}
}

// A relay's copy is invalid, or flagged, or says the same and has the same digest.
func TestRespelledNumbersAreCaught(t *testing.T) {
	agent := newKey()
	number := func(text string) jsontree.Value { return jsontree.Value{Kind: jsontree.Number, Text: text} }
	body := tree(testenv.Must(outcome.Sign(agent, outcome.Claims{InvocationID: "i", Action: "a", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash(nil)}))).Without("signature")
	for _, c := range []struct{ signed, same, loose string }{
		{"5", "5", "5.0 5e0 50e-1 5.0000000000000000001"},
		{"0", "0 -0", "0.0 -0.0 1e-400"},
		{"1000000000000000000", "1000000000000000000", "1000000000000000063 1e18 999999999999999999"},
		{"0.1", "0.1 0.10 1e-1", "0.10000000000000001"},
		{"1234567890123456789", "1234567890123456789", ""}, // as only Python writes it
		{"2.0", "2.0 2.00 2e0", "2.00000000000000000001"},
	} {
		message := bytes.Replace(body.With("n", number("7")).Canonical(), []byte(`"n":7`), []byte(`"n":`+c.signed), 1)
		signature := jsontree.Text(base64.RawURLEncoding.EncodeToString(testenv.Must(agent.Sign(identity.EdDSA, message))))
		for loose, spellings := range map[bool]string{false: c.same, true: c.loose} {
			for text := range strings.FieldsSeq(spellings) {
				r := verify.Receipt(body.With("n", number(text)).With("signature", signature).Compact(), verify.Options{})
				if r.Err() != nil || warns(&r.Report, receipt.WarnLooseNumber) != loose || !loose && r.Receipt.Digest != outcome.Hash(message) {
					t.Errorf("%s for %s: %v, %v", text, c.signed, r.Err(), r.Warnings)
				}
			}
		}
	}
	call := tree(testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "t", Success: true, TaskHash: xaip.Hash(nil), LatencyMS: 5})))
	for text, loose := range map[string]bool{"5.0": false, "5.0000000000000000001": true} {
		if report := check(call.With("latencyMs", number(text)).Compact(), receipt.Options{}); report.Err() != nil || warns(report, receipt.WarnLooseNumber) != loose {
			t.Errorf("a latency of %s: %v, %v", text, report.Err(), report.Warnings)
		}
	}
}

func TestXAIPSaysWhySignedMetadataIsInvalid(t *testing.T) {
	agent := newKey()
	body := tree(testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "t", Success: true, TaskHash: xaip.Hash(nil)}))).
		Without("signature", "formatVersion").With("toolMetadata", tree([]byte(`{"class": "read"}`)))
	signed := body.With("signature", jsontree.Text(hex.EncodeToString(testenv.Must(agent.Sign(identity.EdDSA, body.Canonical())))))
	for blamed, v := range map[bool]jsontree.Value{true: signed, false: signed.With("toolName", jsontree.Text("u"))} {
		report := check(v.Compact(), receipt.Options{})
		if report.Verdict() != receipt.Invalid || strings.Contains(report.Err().Error(), "toolMetadata") != blamed {
			t.Errorf("got %s: %v", report.Verdict(), report.Err())
		}
	}
}

func TestOnlyASignedRetentionDateCounts(t *testing.T) {
	annotation := tree(samples(t)[0]).Get("lifecycle_annotation")
	crowded := tree(samples(t)[2])
	for i := range receipt.MaxUnsigned {
		crowded = crowded.With(fmt.Sprint("extra", i), jsontree.Int(0))
	}
	for _, v := range []jsontree.Value{tree(samples(t)[0]), tree(samples(t)[1]), tree(samples(t)[2]), crowded} {
		s := verify.Receipt(v.With("lifecycle_annotation", annotation).Compact(), verify.Options{}).Receipt
		if lifecycle.SignedIn(s) != (s.Format != xaip.Name) {
			t.Errorf("wrong for %s with %q unsigned", s.Format, s.Unsigned)
		}
	}
}

package sep2787

import (
	"fmt"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// AttestationFormat describes attestations to a verifier.
func AttestationFormat() receipt.Format {
	return receipt.Format{
		Name: AttestationName,
		Resembles: func(o receipt.Outline) bool {
			return o.Count("plannerDeclared") == 1 || o.Count("issuerAsserted", "payloadDerived") == 2
		},
		Lookalike: func(o receipt.Outline) bool {
			return lookalike(o, "plannerDeclared", "issuerAsserted", "payloadDerived")
		},
		Parse: func(data []byte) (receipt.Receipt, error) { return ParseAttestation(data) },
	}
}

// A ToolCall is one call that an attestation authorises.
type ToolCall struct {
	Name string `json:"name"`
	// ServerFingerprint identifies the server that offers the tool.
	ServerFingerprint string     `json:"serverFingerprint"`
	Args              Commitment `json:"args"`
}

// An Attestation is a well-formed SEP-2787 attestation.
type Attestation struct {
	envelope
	hash       string // of the whole, signature included
	expSeconds int64
	calls      []ToolCall
}

const (
	defaultExpSeconds = 300
	skewSeconds       = 30
)

// ParseAttestation reads an attestation. It does not verify it.
func ParseAttestation(data []byte) (*Attestation, error) {
	v, err := parseVersion1(data)
	if err != nil {
		return nil, err
	}
	doc := jsontree.Read(v)
	doc.Closed("version", "alg", "plannerDeclared", "issuerAsserted", "payloadDerived", "signature")
	asserted := doc.Need("issuerAsserted")
	a := &Attestation{envelope: readEnvelope(doc, asserted, "expSeconds"), expSeconds: defaultExpSeconds}
	if exp := asserted.Maybe("expSeconds"); exp.Present() {
		a.expSeconds = exp.Int(0)
	}

	planner := doc.Need("plannerDeclared")
	planner.Closed("intent", "requestedCapability")
	planner.Need("intent").Matching(func(s string) bool { return strings.TrimSpace(s) != "" }, "more than blanks")
	planner.Maybe("requestedCapability").Text()

	payload := doc.Need("payloadDerived")
	payload.Closed("toolCalls")
	for call := range payload.Need("toolCalls").Each() {
		if doc.Err() != nil {
			break
		}
		call.Closed("name", "serverFingerprint", "args")
		a.calls = append(a.calls, ToolCall{call.Need("name").NonEmpty(), call.Need("serverFingerprint").Text(), readCommitment(call.Need("args"))})
	}
	if len(a.calls) == 0 {
		payload.Need("toolCalls").Failf("is empty")
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	a.signed, a.hash = v.Without("signature").Canonical(), digest.Hex(v.Canonical())
	return a, nil
}

// Summary implements [receipt.Receipt]. The action lists the tools called,
// and the input hash is that of the arguments if there is just one call.
func (a *Attestation) Summary() receipt.Summary {
	s := a.summary(AttestationName)
	s.Time, s.Invocation, s.Hash = a.issuedAt, a.nonce, a.hash
	names := make([]string, len(a.calls))
	for i, call := range a.calls {
		names[i] = call.Name
	}
	s.Action = strings.Join(names, ",")
	if len(a.calls) == 1 {
		s.InputHash = a.calls[0].Args.valueHash()
	}
	return s
}

// Verify implements [receipt.Receipt]. opts.Result or opts.Input holds the
// arguments of any one of the calls. Expiry is judged only if opts.Now is set.
func (a *Attestation) Verify(opts receipt.Options) receipt.Report {
	var report receipt.Report
	a.verify(&report, receipt.CheckSignature, opts)
	a.verifyExpiry(&report, opts.Now)
	arguments := a.arguments()
	verifyCommitments(&report, CheckArguments, arguments, opts)
	verifyFile(&report, content.Input(opts), arguments, opts)
	content.Output(opts).Unbound(&report, "an attestation is signed before there is any output", nil)
	return report
}

func (a *Attestation) arguments() []Commitment {
	commitments := make([]Commitment, len(a.calls))
	for i, call := range a.calls {
		commitments[i] = call.Args
	}
	return commitments
}

func (a *Attestation) verifyExpiry(report *receipt.Report, now time.Time) {
	// In seconds, since expSeconds may be more than a Duration holds.
	after := func(seconds int64) time.Time {
		return time.Unix(a.issuedAt.Unix()+seconds, int64(a.issuedAt.Nanosecond())).UTC()
	}
	switch {
	case now.IsZero():
		report.Skip(CheckExpiry, "no time was given at which to judge it", nil)
	case now.Before(after(-skewSeconds)):
		report.Fail(CheckExpiry, "", fmt.Errorf("the attestation is not valid before %s", after(0).Format(time.RFC3339)))
	case now.After(after(a.expSeconds + skewSeconds)):
		report.Fail(CheckExpiry, "", fmt.Errorf("the attestation expired at %s", after(a.expSeconds).Format(time.RFC3339)))
	default:
		report.Pass(CheckExpiry, "in force at "+now.UTC().Format(time.RFC3339))
	}
}

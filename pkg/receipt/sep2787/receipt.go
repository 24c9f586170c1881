package sep2787

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// ReceiptFormat describes execution receipts to a verifier.
func ReceiptFormat() receipt.Format {
	return receipt.Format{
		Name:     ReceiptName,
		Warnings: []string{"pq_not_checked"},
		// Not by backLink, which decision records have too.
		Resembles: func(o receipt.Outline) bool { return o.Count("outcomeDerived", "receiptAsserted") > 0 },
		Lookalike: func(o receipt.Outline) bool { return lookalike(o, "outcomeDerived", "receiptAsserted", "backLink") },
		Parse:     func(data []byte) (receipt.Receipt, error) { return ParseReceipt(data) },
	}
}

// Status is what became of a call.
type Status string

// The values of [Status].
const (
	Executed Status = "executed"
	Refused  Status = "refused"
	Errored  Status = "errored"
)

type backLink struct {
	Digest string `json:"attestationDigest"`
	Nonce  string `json:"attestationNonce"`
}

// A Receipt is a well-formed SEP-2787 execution receipt.
type Receipt struct {
	envelope
	link        backLink
	fallback    bool // there was no attestation, and link pins the request itself
	status      Status
	completedAt time.Time
	result      *Commitment
	suite       string
	secondAlg   string // of pqSignature
	unsigned    []string
}

const pqSignature, existenceProof = "pqSignature", "existenceProof"

// ParseReceipt reads a receipt. It does not verify it.
func ParseReceipt(data []byte) (*Receipt, error) {
	v, err := parseVersion1(data)
	if err != nil {
		return nil, err
	}
	doc := jsontree.Read(v)
	covered := []string{"version", "alg", "backLink", "receiptAsserted", "outcomeDerived", "signature"}
	doc.Closed(append(covered, pqSignature, existenceProof)...)
	asserted := doc.Need("receiptAsserted")
	r := &Receipt{envelope: readEnvelope(doc, asserted, "sigSuite", "cryptoPosture")}
	r.unsigned, _ = doc.Unknown(receipt.MaxUnsigned, covered...)
	r.suite = asserted.Maybe("sigSuite").NonEmpty()
	asserted.Maybe("cryptoPosture").Is(jsontree.Object)

	link := doc.Need("backLink")
	link.Closed("attestationDigest", "attestationNonce", "fallbackProjection")
	r.link = backLink{link.Need("attestationDigest").Digest(digestPrefix), link.Need("attestationNonce").NonEmpty()}
	r.fallback = link.Maybe("fallbackProjection").NonEmpty() != ""

	outcome := doc.Need("outcomeDerived")
	outcome.Closed("status", "completedAt", "resultCommitment", "decisionDigest")
	r.status = Status(outcome.Need("status").OneOf(string(Executed), string(Refused), string(Errored)))
	r.completedAt = outcome.Need("completedAt").Time()
	outcome.Maybe("decisionDigest").Digest(digestPrefix)
	if f := outcome.Maybe("resultCommitment"); f.Present() {
		r.result = new(readCommitment(f))
	}

	needStrings(doc.Maybe(pqSignature), "alg", "keyid", "sig")
	needStrings(doc.Maybe(existenceProof), "backend", "hashAlgorithm", "recordDigest", "token")
	if err := doc.Err(); err != nil {
		return nil, err
	}
	r.secondAlg = v.Get(pqSignature, "alg").Text
	r.signed = v.Without("signature", pqSignature, existenceProof).Canonical()
	return r, nil
}

func needStrings(f jsontree.Field, names ...string) {
	f.Closed(names...)
	for _, name := range names {
		f.Need(name).NonEmpty()
	}
}

// Summary implements [receipt.Receipt].
func (r *Receipt) Summary() receipt.Summary {
	s := r.summary(ReceiptName)
	s.Time, s.Invocation, s.Unsigned = r.completedAt, r.link.Nonce, slices.Clone(r.unsigned)
	if !r.fallback {
		s.Answers = strings.TrimPrefix(r.link.Digest, digestPrefix)
	}
	if r.result != nil {
		s.OutputHash = r.result.valueHash()
	}
	switch r.status {
	case Executed:
		s.Status = receipt.StatusSuccess
	case Refused:
		s.Status = receipt.StatusRefused
	case Errored:
		s.Status, s.Failure = receipt.StatusFailure, string(Errored)
	}
	return s
}

// Verify implements [receipt.Receipt]. A receipt does not expire, and neither
// does opts.Attestation when it is checked as the one that a receipt answers.
func (r *Receipt) Verify(opts receipt.Options) receipt.Report {
	var report receipt.Report
	r.verify(&report, receipt.CheckSignature, opts)
	r.verifySuite(&report)
	if a := r.verifyBackLink(&report, opts); a != nil {
		verifyFile(&report, content.Input(opts), a.arguments(), opts)
	} else {
		content.Input(opts).Unbound(&report, "only the attestation that the receipt answers commits to the arguments", &receipt.Need{Input: "attestation"})
	}
	switch {
	case r.result != nil:
		verifyCommitments(&report, CheckResult, []Commitment{*r.result}, opts)
		verifyFile(&report, content.Output(opts), []Commitment{*r.result}, opts)
	case opts.Result != nil:
		notBound(&report, CheckResult, "the receipt commits to no result")
	default:
		report.Skip(CheckResult, "the receipt commits to no result", nil)
	}
	if r.result == nil {
		content.Output(opts).Unbound(&report, "the receipt commits to no result", nil)
	}
	if slices.Contains(r.unsigned, existenceProof) {
		report.Skip(CheckExistence, "existenceProof is unsigned, and its time stamp is not checked", nil)
	}
	return report
}

// verifySuite catches a promised second signature that was stripped or swapped.
func (r *Receipt) verifySuite(report *receipt.Report) {
	suite := textfile.Quote(r.suite)
	switch {
	case r.suite == "":
	case r.secondAlg == "":
		report.Fail(CheckSuite, "", fmt.Errorf("downgrade: sigSuite %s promises a pqSignature, and there is none", suite))
	case r.suite != r.alg+"+"+r.secondAlg:
		report.Fail(CheckSuite, "", fmt.Errorf("downgrade: sigSuite is %s, but the signatures are %s", suite, textfile.Quote(r.alg+"+"+r.secondAlg)))
	default:
		report.Skip(CheckSuite, "pqSignature is present, but its algorithm is not supported", nil)
		report.Warn("pq_not_checked", "of the suite %s, only the first signature was checked", suite)
	}
}

// verifyBackLink returns opts.Attestation if it is the one that r answers.
func (r *Receipt) verifyBackLink(report *receipt.Report, opts receipt.Options) (answered *Attestation) {
	const code = "back_link_mismatch"
	switch {
	case opts.Attestation == nil && r.fallback:
		report.Skip(CheckBackLink, "the receipt says that the call had no attestation", nil)
		return nil
	case opts.Attestation == nil:
		report.Skip(CheckBackLink, "the attestation was not given", &receipt.Need{Input: "attestation"})
		return nil
	}
	a, err := ParseAttestation(opts.Attestation)
	if err != nil {
		report.Fail(CheckBackLink, code, fmt.Errorf("the attestation given is malformed: %w", err))
		return nil
	}
	switch want := a.backLink(); {
	case r.link.Digest != want.Digest:
		report.Fail(CheckBackLink, code, fmt.Errorf("the receipt answers the attestation %s, but the one given is %s", r.link.Digest, want.Digest))
	case r.link.Nonce != want.Nonce:
		report.Fail(CheckBackLink, code, fmt.Errorf("attestationNonce is %s, but the attestation's nonce is %s", textfile.Quote(r.link.Nonce), textfile.Quote(want.Nonce)))
	default:
		answered = a
		report.Pass(CheckBackLink, "answers the attestation given")
		if r.subject != a.subject {
			report.Warn("subject_differs", "the receipt is about %s, but the attestation about %s", textfile.Quote(r.subject), textfile.Quote(a.subject))
		}
	}
	a.verify(report, CheckAttestationSignature, opts)
	return answered
}

func (a *Attestation) backLink() backLink { return backLink{digestPrefix + a.hash, a.nonce} }

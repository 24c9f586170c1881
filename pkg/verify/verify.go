// Package verify is the whole offline verification procedure: the one verifier
// behind registration, the command line, audits and the console.
//
// Call [Statement] for a COSE statement, with or without a log receipt, and
// [Receipt] for a bare JSON receipt of any format. Neither returns an error:
// each check is reported as passed, failed or not checked, and the verdict
// sums them up.
package verify

import (
	"crypto/x509"
	"io"

	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/lifecycle"
	"github.com/scittd/scittd/pkg/scitt"
)

// The names of the checks made here. Each receipt format adds its own.
const (
	CheckDecode         = "decode"
	CheckHeaders        = "headers"
	CheckIssuerKey      = "issuer_key"
	CheckCertificates   = "certificates"
	CheckKeyValidity    = "key_validity"
	CheckSignature      = "statement_signature"
	CheckInclusion      = "inclusion"
	CheckCheckpoint     = "checkpoint"
	CheckPayload        = "payload"
	CheckContent        = "content"
	CheckLifecycle      = "lifecycle"
	CheckValidity       = "validity"
	CheckFingerprint    = "fingerprint"
	CheckFingerprintAge = "fingerprint_age"
	CheckProbe          = "probe_digest"
)

// Options is what the verifier knows from outside the evidence. The zero value
// verifies did:key and did:jwk signers and does not check inclusion.
type Options struct {
	// Options supplies keys and the receipt formats' inputs. Its Now is the
	// time at which to judge a statement that has no verified registration
	// time; the default is the present.
	receipt.Options
	// Roots vouch for issuers who sign with X.509 certificates.
	Roots []Root
	// Trust, if set, makes proof of inclusion in that log required.
	Trust *scitt.Trust
	// LogReceipts are tried besides those attached to the statement.
	LogReceipts [][]byte
	// Proof places the statement under a checkpoint. It is needed if Trust
	// demands witnesses.
	Proof *scitt.ProofFile
	// Limits bound the fingerprint. If nil, the defaults do.
	Limits *fingerprint.Limits
	// ProbeDigest is the digest of a fresh probe of the agent, which the
	// fingerprint's must equal.
	ProbeDigest string
	// Content opens what a statement is about: the content of a hash envelope,
	// a detached payload, or a copy of the attached one. It is called once for
	// each statement, and again for a detached payload of more than 16 MiB.
	Content func() (io.ReadCloser, error)
	// Rules are those of the policy that judges the statement, if there is one.
	Rules Rules
}

// Rules say how strictly a statement's certificates and keys are judged. An
// entry keeps the verdict of its day, so each version of policy has its own.
//
// The zero value is for a reader who does not know the policy. It refuses what
// the reader's own roots and keys show to be wrong, and warns of the rest.
type Rules int

const (
	// RulesV1 ignores certificates from which the issuer's key is not taken, the
	// conditions of a did:x509 that a root is tied to, and keys' validity periods.
	RulesV1 Rules = iota + 1
	// RulesV2 ignores none of these, and applies [scitt.Statement.CheckIssuerName].
	RulesV2
)

// A Root is a trusted X.509 root. It vouches for the issuers that a
// certificate below it names, and also for Issuer if that is set.
type Root struct {
	Certificate *x509.Certificate
	Issuer      string
}

// A Result says what a piece of evidence claims and how far that holds.
type Result struct {
	Verdict receipt.Verdict `json:"verdict"`
	// ID, Issuer and Feed are set for a statement.
	ID          scitt.Hash               `json:"id,omitzero"`
	Issuer      string                   `json:"issuer,omitempty"`
	Feed        string                   `json:"feed,omitempty"`
	Fingerprint *fingerprint.Fingerprint `json:"fingerprint,omitempty"`
	Receipt     *receipt.Summary         `json:"receipt,omitempty"`
	Lifecycle   *lifecycle.Annotation    `json:"lifecycle,omitempty"`
	// Inclusion is set only if it was verified.
	Inclusion *scitt.Inclusion `json:"inclusion,omitempty"`
	receipt.Report
}

// check records a check as passed, as failed, or as not made if its error says
// nothing against the evidence.
func (r *Result) check(name string, err error, detail string) {
	switch {
	case err == nil:
		r.Pass(name, detail)
	case scitt.Undecided(err):
		r.Lack(name, "", err, nil)
	default:
		r.Fail(name, "", err)
	}
}

func (r *Result) conclude() *Result {
	r.Verdict = r.Report.Verdict()
	return r
}

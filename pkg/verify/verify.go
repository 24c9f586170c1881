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
	CheckSignature      = "statement_signature"
	CheckInclusion      = "inclusion"
	CheckCheckpoint     = "checkpoint"
	CheckPayload        = "payload"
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
}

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

func (r *Result) conclude() *Result {
	r.Verdict = r.Report.Verdict()
	return r
}

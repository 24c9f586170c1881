package agentreceipt

import (
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/rfc3161"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// A time stamp may precede its action by clock skew, and follow it by the time
// that a batch takes to be issued.
const maxStampEarly, maxStampLate = 5 * time.Minute, time.Hour

// Verify implements [receipt.Receipt]. It checks the receipt alone, and so
// knows of an earlier key rotation only from opts.ChainKey; see [VerifyChain].
func (r *Receipt) Verify(opts receipt.Options) receipt.Report {
	report := r.verify(opts)
	if link := r.summary.Chain; link.Sequence > 1 {
		report.Skip(CheckChain, fmt.Sprintf("its place as number %d of a chain cannot be confirmed without the receipts before it", link.Sequence), nil)
	}
	if parent := r.summary.Chain.Parent; parent != nil {
		skipDelegation(&report, parent)
	}
	return report
}

func skipDelegation(report *receipt.Report, parent *receipt.Delegation) {
	report.Skip(CheckDelegation, "delegated by "+textfile.Quote(parent.Signer)+", whose chain was not supplied", &receipt.Need{Input: "parent", For: parent.Chain})
}

func (r *Receipt) verify(opts receipt.Options) receipt.Report {
	report := receipt.Report{Warnings: slices.Clone(r.warnings), Remarks: slices.Clone(r.remarks)}
	key := r.verifySignature(&report, opts)
	if r.rotation != nil {
		r.rotation.verify(&report, key)
	}
	if r.token != nil {
		r.verifyTimestamp(&report, opts.TimestampRoots)
	}
	r.verifyFiles(&report, opts)
	return report
}

// verifySignature returns the key that verified the receipt, or nil.
func (r *Receipt) verifySignature(report *receipt.Report, opts receipt.Options) *identity.PublicKey {
	issuer, rotated := r.summary.Signer, opts.ChainKey
	keys := []identity.Key{{Public: rotated}}
	if rotated == nil {
		var err error
		if keys, err = opts.Resolve(issuer); err != nil {
			report.Signed(receipt.CheckSignature, issuer, nil, err)
			report.Checks[len(report.Checks)-1].Code = CodeUnresolvableDID
			return nil
		}
	}
	key, overNulls, err := r.signedBy(keys)
	if err == nil {
		err = r.checkMethod(report, key)
	} else if rotated != nil {
		err = fmt.Errorf("%w under %s, to which the chain was rotated", err, rotated.DID())
		own, _ := opts.Resolve(issuer) // with none, there is no more to say
		if earlier, _, _ := r.signedBy(own); earlier != nil {
			err = fmt.Errorf("%w: the chain was rotated to that key, but an earlier key signed this", err)
		}
	}
	if err != nil {
		report.Fail(receipt.CheckSignature, CodeInvalidSignature, err)
		return nil
	}
	if overNulls {
		report.Warn(WarnSignedNulls, "the signature covers members that are null, which some verifiers drop")
	}
	report.Signed(receipt.CheckSignature, issuer, key, nil)
	return key
}

func (r *Receipt) signedBy(keys []identity.Key) (key *identity.PublicKey, overNulls bool, err error) {
	for i, f := range r.forms {
		key, err = identity.FirstVerifying(keys, func(k *identity.PublicKey) error { return k.Verify(identity.EdDSA, f.canonical, r.signature) })
		if err == nil {
			return key, i > 0, nil
		}
	}
	return nil, false, err
}

// checkMethod compares proof.verificationMethod with the issuer's key that
// verified. The format's own test data names methods under other identities, so
// that is a fault only when the method spells out a different key.
func (r *Receipt) checkMethod(report *receipt.Report, key *identity.PublicKey) error {
	issuer := r.summary.Signer
	owner, _, _ := strings.Cut(r.method, "#")
	if owner == issuer || r.method == issuer {
		return nil
	}
	if identity.HoldsKey(owner) && !spellsOut(owner, key) {
		return fmt.Errorf("%w: proof.verificationMethod %s is not the key that signed", identity.ErrForeignKeyID, textfile.Quote(r.method))
	}
	report.Warn(WarnForeignMethod, "proof.verificationMethod %s is not under the issuer %s, whose own key was used", textfile.Quote(r.method), textfile.Quote(issuer))
	return nil
}

// spellsOut reports whether did is a did:key or did:jwk of key.
func spellsOut(did string, key *identity.PublicKey) bool {
	keys, err := identity.Keyring(nil).Resolve(did)
	return err == nil && keys[0].Public.Equal(key)
}

func (r *Receipt) verifyFiles(report *receipt.Report, opts receipt.Options) {
	s, hashing := &r.summary, content.Hashing{JSON: jsontree.Value.Canonical}
	content.Input(opts).Check(report, s.InputHash, hashing)
	content.Output(opts).Check(report, s.OutputHash, hashing)
	if body, supplied := opts.Responses[s.ID]; supplied {
		content.Held(CheckResponse, "response", body).Check(report, s.OutputHash, hashing)
	} else if s.OutputHash != "" && opts.Output == nil {
		report.Skip(CheckResponse, "response hash present, body not supplied", &receipt.Need{Input: "response", For: s.ID})
	}
}

func (r *Receipt) verifyTimestamp(report *receipt.Report, roots *x509.CertPool) {
	token, err := r.readToken()
	if err != nil {
		report.Fail(CheckTimestamp, CodeInvalidTimestamp, err)
		return
	}
	report.Pass(CheckTimestamp, "the token covers this receipt and states "+token.Time.UTC().Format(time.RFC3339))
	if roots == nil {
		report.Skip(CheckTimestampAuthority, "no root was supplied, so anyone may have made the token", &receipt.Need{Input: "tsa-root"})
		return
	}
	switch err := token.CheckAuthority(roots); {
	case errors.Is(err, rfc3161.ErrNoCertificate):
		report.Lack(CheckTimestampAuthority, CodeInvalidTimestamp, err, nil)
	case err != nil:
		report.Fail(CheckTimestampAuthority, CodeInvalidTimestamp, err)
	default:
		report.Pass(CheckTimestampAuthority, "the token's authority is certified by a trusted root")
	}
}

// readToken checks everything about the token but who made it.
func (r *Receipt) readToken() (*rfc3161.Token, error) {
	der, err := base64.StdEncoding.DecodeString(*r.token)
	if err != nil {
		return nil, errors.New("action.trusted_timestamp is not base64")
	}
	token, err := rfc3161.Parse(der)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(r.forms, func(f form) bool { return token.Covers(stamped(f.body)) }) {
		return nil, errors.New("the token's imprint is not that of this receipt")
	}
	if delay := token.Time.Sub(r.summary.Time); delay < -maxStampEarly || delay > maxStampLate {
		return nil, fmt.Errorf("the token states %s, but must be from %v before to %v after the action's time, %s",
			token.Time.UTC().Format(time.RFC3339), maxStampEarly, maxStampLate, r.summary.Time.UTC().Format(time.RFC3339))
	}
	return token, nil
}

// stamped returns what a token covers. It cannot cover itself, whatever the
// specification says; the issuer's signature then covers the token.
func stamped(body jsontree.Value) []byte {
	subject := body.Get("credentialSubject")
	action := subject.Get("action").Without("trusted_timestamp")
	return body.With("credentialSubject", subject.With("action", action)).Canonical()
}

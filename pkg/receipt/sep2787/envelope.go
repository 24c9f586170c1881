// Package sep2787 makes and checks SEP-2787 attestations, which authorise a
// tool call before it runs, and execution receipts, which say what came of it.
//
// Both are signed over their RFC 8785 form with ES256, RS256 or HS256. A
// receipt's back-link pins one attestation, and a [Commitment] pins arguments
// or a result. Unknown members and floats are refused throughout.
package sep2787

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// The names of the two formats.
const (
	ReceiptName     = "sep2787-receipt"
	AttestationName = "sep2787-attestation"
)

// The names of the checks besides [receipt.CheckSignature].
const (
	CheckBackLink             = "back_link"
	CheckAttestationSignature = "attestation_signature" // of the attestation that a receipt answers
	CheckResult               = "result_commitment"
	CheckArguments            = "args_commitment"
	CheckExpiry               = "expiry"
	CheckSuite                = "signature_suite"
	CheckExistence            = "existence_proof"
)

const (
	digestPrefix = "sha256:"
	hs256        = "HS256"
)

// An envelope is what attestations and receipts share: who signed what, and how.
type envelope struct {
	alg, assertedAlg       string
	issuer, subject, nonce string
	issuedAt               time.Time
	signed, signature      []byte
}

// readEnvelope reads the top level and the issuer's block, which may have
// these members besides the shared ones.
func readEnvelope(doc, asserted jsontree.Field, others ...string) envelope {
	refuseFloats(doc)
	if version := doc.Need("version"); version.Int(0) != 1 {
		version.Failf("must be 1")
	}
	asserted.Closed(append(others, "iss", "sub", "iat", "nonce", "secretVersion", "alg")...)
	asserted.Need("secretVersion").Text()
	e := envelope{
		alg:         doc.Need("alg").Text(),
		assertedAlg: asserted.Need("alg").Text(),
		issuer:      asserted.Need("iss").NonEmpty(),
		subject:     asserted.Need("sub").Text(),
		nonce:       asserted.Need("nonce").NonEmpty(),
		issuedAt:    asserted.Need("iat").Time(),
	}
	isBytes := func(s string) bool { return s != "" && len(s)%2 == 0 && jsontree.IsHex(s, len(s)) }
	e.signature, _ = hex.DecodeString(doc.Need("signature").Matching(isBytes, "bytes in lowercase hex"))
	return e
}

// refuseFloats allows only the numbers that every language writes alike.
func refuseFloats(f jsontree.Field) {
	for number := range f.Value.Numbers() {
		if n, err := strconv.ParseInt(number, 10, 64); err != nil || n < -jsontree.MaxInt || n > jsontree.MaxInt {
			f.Failf("has the number %s, but SEP-2787 allows only integers within ±(2^53 − 1); write it as a string", textfile.Quote(number))
			return
		}
	}
}

// lookalike takes a format's three blocks. A decision record may quote from them.
func lookalike(o receipt.Outline, blocks ...string) bool {
	return o.Fewer(3, blocks...) && (o.Count("decisionDerived") == 1 || o.Fewer(4, append(blocks, "version", "alg", "signature")...))
}

// parseVersion1 reads either format as far as its version.
func parseVersion1(data []byte) (jsontree.Value, error) {
	v, err := jsontree.Parse(data)
	version := v.Get("version")
	if n, _ := strconv.Atoi(version.Text); version.Kind == jsontree.Number && n > 1 {
		err = unsupported.Errorf("version must be 1, not %d, for this program to read it; look for a newer one", n)
	}
	return v, err
}

func prefixedDigest(data []byte) string { return digestPrefix + digest.Hex(data) }

func (e *envelope) summary(format string) receipt.Summary {
	return receipt.Summary{Format: format, Digest: digest.Hex(e.signed), ID: e.nonce, Signer: e.issuer, Principal: e.subject}
}

// isJOSEAlgorithm matches the signature algorithms of JOSE, and so not "none".
var isJOSEAlgorithm = regexp.MustCompile(`^([EHPR]S(256|384|512)|ES256K|EdDSA|Ed25519|Ed448|ML-DSA-(44|65|87))$`)

// verify checks the signature. Public keys and secrets come from separate
// stores, so whatever alg claims, neither can be used as the other.
func (e *envelope) verify(report *receipt.Report, check string, opts receipt.Options) {
	known := slices.Contains([]string{"ES256", "RS256", hs256}, e.alg)
	switch {
	case !known && e.alg == e.assertedAlg && isJOSEAlgorithm.MatchString(e.alg):
		report.Lack(check, "", unsupported.Errorf("alg is %s, but must be ES256, RS256 or HS256 for this program to check it", e.alg), nil)
	case !known:
		report.Fail(check, "", fmt.Errorf("alg is %s, but must be ES256, RS256 or HS256", textfile.Quote(e.alg)))
	case e.alg != e.assertedAlg:
		report.Fail(check, "", fmt.Errorf("alg is %s, but the issuer asserts %s", e.alg, textfile.Quote(e.assertedAlg)))
	case e.alg == hs256:
		e.verifyMAC(report, check, opts.Secrets[e.issuer])
	default:
		key, err := e.verifyPublic(opts)
		report.Signed(check, e.issuer, key, err)
	}
}

func (e *envelope) verifyPublic(opts receipt.Options) (*identity.PublicKey, error) {
	alg, err := identity.ParseAlgorithm(e.alg)
	if err != nil {
		return nil, err
	}
	keys, err := opts.Resolve(e.issuer)
	if err != nil {
		return nil, err
	}
	return identity.FirstVerifying(keys, func(k *identity.PublicKey) error { return k.Verify(alg, e.signed, e.signature) })
}

func (e *envelope) verifyMAC(report *receipt.Report, check string, secrets [][]byte) {
	lack := fmt.Errorf("HS256 needs the shared secret of %s", textfile.Quote(e.issuer))
	tried := false
	for _, secret := range secrets {
		sum, err := mac(secret, e.signed)
		if err != nil {
			lack = err
			continue
		}
		tried = true
		if hmac.Equal(sum, e.signature) {
			report.Signed(check, e.issuer, nil, nil)
			report.Warn("shared_secret", "%s is HS256: whoever can check it could have forged it, so it proves nothing to a third party", check)
			return
		}
	}
	if tried {
		report.Fail(check, "", identity.ErrSignature)
	} else {
		report.Lack(check, "", lack, &receipt.Need{Input: "secret", For: e.issuer})
	}
}

// mac refuses a secret that anyone could know, such as a key file given by mistake.
func mac(secret, message []byte) ([]byte, error) {
	if len(secret) == 0 {
		return nil, errors.New("the HS256 secret is empty")
	}
	if isPublicKey(secret) {
		return nil, errors.New("the HS256 secret is a public key, with which anyone could sign; give the shared secret")
	}
	h := hmac.New(sha256.New, secret)
	h.Write(message)
	return h.Sum(nil), nil
}

func isPublicKey(secret []byte) bool {
	// Any 64 hex digits spell an Ed25519 key too, and they make a common secret.
	digits := strings.ToLower(strings.TrimPrefix(strings.TrimSpace(string(textfile.Decode(secret))), "0x"))
	_, err := identity.ParsePublicKey(secret)
	return err == nil && !jsontree.IsHex(digits, 64)
}

package evidence

import (
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/verify"
)

// attestations finds SEP-2787 attestations by their hash, and by signer and nonce.
type attestations map[attestationName][]slot

type attestationName struct{ hash, signer, nonce string }

// maxNamesakes bounds the attestations of one nonce that a receipt is tried with.
const maxNamesakes = 8

func (a attestations) add(s *receipt.Summary, at slot) {
	byHash, byNonce := attestationName{hash: s.Hash}, attestationName{signer: s.Signer, nonce: s.Invocation}
	if a[byHash] != nil {
		return
	}
	if a[byHash] = []slot{at}; len(a[byNonce]) < maxNamesakes {
		a[byNonce] = append(a[byNonce], at)
	}
}

// attestationFor returns the attestation that a receipt answers, or else one that
// stands in its place: one with the same nonce, which the receipt's own signer
// signed. Nobody else's can count against it.
func (r *run) attestationFor(d Document) []byte {
	if len(r.attestations) == 0 {
		return nil
	}
	payload := d.payload()
	if verify.FormatOf(payload) != sep2787.ReceiptName {
		return nil
	}
	s := summaryOf(payload)
	if s == nil || s.Answers == "" {
		return nil
	}
	if answered := r.attestations[attestationName{hash: s.Answers}]; answered != nil {
		if a := r.shelf.get(answered[0]); !a.vouched || d.vouched || r.signed(a) {
			return a.payload()
		}
		return nil // only its bundle knows its key
	}
	for _, at := range r.attestations[attestationName{signer: s.Signer, nonce: s.Invocation}] {
		if a := r.shelf.get(at); a.vouched && !a.doubted || r.signed(a) {
			return a.payload()
		}
	}
	return nil
}

func (r *run) signed(d Document) bool {
	return passed(verify.Receipt(d.payload(), r.Options), receipt.CheckSignature)
}

func passed(result *verify.Result, check string) bool {
	return result.Check(check).Result == receipt.Passed
}

package policy

import (
	"cmp"
	"iter"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// A Handover is a logged receipt that passes its chain on to another key.
type Handover struct {
	Index    uint64
	Sequence int64
	// From and To are did:keys. From is empty if the receipt is erased.
	From, To string
}

// A Line is the handovers of one signer's chain, in the order of the log.
type Line []Handover

// With returns a line that has h too. It leaves l as it is, unless h comes last.
func (l Line) With(h Handover) Line {
	i, found := slices.BinarySearchFunc(l, h.Index, func(h Handover, index uint64) int { return cmp.Compare(h.Index, index) })
	switch {
	case found:
		return l
	case i == len(l):
		return append(l, h)
	}
	return slices.Insert(slices.Clip(l), i, h)
}

// MaxHandovers bounds the signature checks that one receipt can cause.
const MaxHandovers = 16

// Candidates returns the keys that may have signed a receipt of the chain, the
// likeliest first. Whether the key was the right one at the receipt's place in
// the chain is judged when the chain is read, as order of arrival is free.
func (l Line) Candidates(s receipt.Summary) (keys []api.ResolvedKey) {
	distance := func(h Handover) uint64 { return uint64(s.Chain.Sequence - 1 - h.Sequence) } // later ones wrap round, and come last
	first := map[string]uint64{}
	for _, h := range slices.Backward(l) {
		first[h.To] = h.Index
	}
	for _, h := range slices.SortedStableFunc(slices.Values(l), func(a, b Handover) int { return cmp.Compare(distance(a), distance(b)) }) {
		if k := (api.ResolvedKey{Identity: s.Signer, Key: h.To, Rotation: first[h.To]}); !slices.Contains(keys, k) {
			if keys = append(keys, k); len(keys) == MaxHandovers {
				break
			}
		}
	}
	return keys
}

// Listed yields handovers that are known already, the last first.
func Listed(keys []api.ResolvedKey) iter.Seq2[api.ResolvedKey, error] {
	return func(yield func(api.ResolvedKey, error) bool) {
		for i := len(keys) - 1; i >= 0 && yield(keys[i], nil); {
			i--
		}
	}
}

// Handover returns the handover, if any, that the case makes as the entry at index.
func (c *Case) Handover(index uint64) (Handover, bool) {
	signed := slices.IndexFunc(c.Report.Signatures, func(s receipt.Signature) bool { return s.Check == receipt.CheckSignature })
	s := c.Summary
	if s == nil || s.Chain == nil || s.Chain.NextKey == nil || c.Unverified || signed < 0 {
		return Handover{}, false
	}
	return Handover{index, s.Chain.Sequence, c.Report.Signatures[signed].Key.DID(), s.Chain.NextKey.DID()}, true
}

// CheckLine refuses a receipt whose key got its chain after a revoked key had
// held it. Whoever stole that key may have made any handover since.
func (c *Case) CheckLine(line Line) error {
	used := slices.IndexFunc(c.Resolved.Keys, func(k api.ResolvedKey) bool { return k.Rotation != 0 })
	if used < 0 || len(c.policy.revoked) == 0 {
		return nil
	}
	for _, h := range line {
		for _, key := range []string{h.From, h.To} {
			if h.Index <= c.Resolved.Keys[used].Rotation && c.policy.revoked[key] {
				return c.guard(Refusef(BadKey, "the receipt's chain has passed through the revoked key %s, so its later handovers do not count; start a new chain", key))
			}
		}
	}
	return nil
}

// followHandovers tries a receipt that its signer's own keys do not verify
// under the keys that its chain has rotated to.
func (r resolver) followHandovers(opts receipt.Options) (receipt.Report, bool, error) {
	is := r.policy.issuers.find(r.Summary.Signer)
	// A revoked key may have handed the chain over to a thief's.
	if r.sources.Handovers == nil || is == nil || r.anyRevoked(is) {
		return receipt.Report{}, false, nil
	}
	for k, err := range r.sources.Handovers(*r.Summary) {
		if err != nil {
			return receipt.Report{}, false, err
		}
		key, err := identity.ParsePublicKey([]byte(k.Key))
		if err != nil {
			return receipt.Report{}, false, err
		}
		opts.ChainKey = key
		if report := r.VerifyPayload(opts); report.Check(receipt.CheckSignature).Result == receipt.Passed {
			r.remember(k)
			return report, true, nil
		}
	}
	return receipt.Report{}, false, nil
}

func (r resolver) anyRevoked(is *issuer) bool {
	own, _ := r.Resolve(r.Summary.Signer) // with no keys, none is revoked
	return slices.ContainsFunc(own, func(k identity.Key) bool { return r.policy.isRevoked(k.Public) }) ||
		slices.ContainsFunc(is.Keys, func(k pinnedKey) bool { return k.Revoked })
}

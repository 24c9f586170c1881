package registry

import (
	"context"
	"iter"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A chainKey names a chain: its ID counts only together with its signer.
type chainKey struct{ signer, id row.Key }

// maxHandovers bounds the signature checks that one receipt can cause.
const maxHandovers = 16

// handoversBefore yields the keys that a receipt's chain has rotated to, the
// likeliest first. Whether the key was the right one at the receipt's place in
// the chain is judged when the chain is read, as order of arrival is free.
func (r *Registry) handoversBefore(ctx context.Context, s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
	return func(yield func(api.ResolvedKey, error) bool) {
		chain := chainKey{entry.KeyOf(s.Signer), entry.KeyOf(s.Chain.ID)}
		if k, ok := r.handovers.Get(chain); ok && !yield(k, nil) {
			return
		}
		entries, _, err := r.store.Scan(ctx, row.Range{
			To: 1 << 63, Index: row.ByChain, Key: chain.id, Descending: true, Limit: maxHandovers,
			Terms: [][]byte{entry.Fact{Kind: entry.Handover, Value: api.NameDigest(s.Signer)}.Term()},
		})
		if err != nil {
			yield(api.ResolvedKey{}, err)
			return
		}
		for _, e := range entries {
			k, err := r.handover(ctx, e.Index, s)
			if (err != nil || k.Key != "") && !yield(k, err) {
				if err == nil {
					r.handovers.Add(chain, k) // the caller stopped because it fits
				}
				return
			}
		}
	}
}

// handover returns the key, if any, that the entry at index hands s's chain to.
// The entry is a rotation, or the erasure that has kept a rotation's place.
func (r *Registry) handover(ctx context.Context, index uint64, s receipt.Summary) (api.ResolvedKey, error) {
	rec, err := r.Proven(ctx, index)
	if err != nil || rec.Unverified() {
		return api.ResolvedKey{}, err
	}
	place := verify.PlaceOf(rec.Summary)
	if erasure := rec.Erasure(); erasure != nil {
		id, _ := scitt.ParseHash(erasure.Entry) // it was admitted
		erased, err := r.Find(ctx, id)
		if err != nil {
			return api.ResolvedKey{}, err
		}
		place, index = erasure.Place, erased.Index
	}
	if place == nil || place.Signer != api.NameDigest(s.Signer) || place.Chain != api.NameDigest(s.Chain.ID) {
		return api.ResolvedKey{}, nil
	}
	return api.ResolvedKey{Identity: s.Signer, Key: place.NextKey, Rotation: index}, nil
}

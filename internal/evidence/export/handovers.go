package export

import (
	"cmp"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

type chainName struct{ signer, id string }

// A handover is a proven and verified receipt that passes its chain to a new key.
type handover struct {
	index    uint64
	chain    chainName
	sequence int64
	key      *identity.PublicKey
}

// handovers finds the key of a chain's receipt without trying all that the chain has had.
type handovers struct {
	at map[uint64]handover
	// bySequence holds those of each chain, in order.
	bySequence map[chainName][]handover
}

func bySequence(h handover, sequence int64) int { return cmp.Compare(h.sequence, sequence) }

func (all handovers) add(index uint64, s *receipt.Summary) {
	h := handover{index, chainName{s.Signer, s.Chain.ID}, s.Chain.Sequence, s.Chain.NextKey}
	i, _ := slices.BinarySearchFunc(all.bySequence[h.chain], h.sequence+1, bySequence)
	all.at[index], all.bySequence[h.chain] = h, slices.Insert(all.bySequence[h.chain], i, h)
}

// named returns the handover that the log says it followed, and whether the
// bundle proves it. Its index is 0 if the log names none.
func (all handovers) named(s *receipt.Summary, claimed []api.ResolvedKey) (_ handover, proven bool) {
	i := slices.IndexFunc(claimed, func(k api.ResolvedKey) bool { return k.Rotation != 0 })
	if i < 0 || s == nil || s.Chain == nil {
		return handover{}, false
	}
	if h := all.at[claimed[i].Rotation]; h.key != nil && h.chain == (chainName{s.Signer, s.Chain.ID}) {
		return h, true
	}
	key, err := identity.ParsePublicKey([]byte(claimed[i].Key))
	if err != nil {
		return handover{}, false
	}
	return handover{index: claimed[i].Rotation, key: key}, false
}

// candidates returns the proven handovers whose keys may have signed a receipt:
// the one that the log names, and the last before the receipt's place.
func (all handovers) candidates(s *receipt.Summary, claimed []api.ResolvedKey) (found []handover) {
	if s == nil || s.Chain == nil {
		return nil
	}
	named, proven := all.named(s, claimed)
	if proven {
		found = append(found, named)
	}
	line := all.bySequence[chainName{s.Signer, s.Chain.ID}]
	if i, _ := slices.BinarySearchFunc(line, s.Chain.Sequence, bySequence); i > 0 && (!proven || line[i-1].index != named.index) {
		found = append(found, line[i-1])
	}
	return found
}

package row

import "github.com/scittd/scittd/pkg/scitt"

// A Head is one signed size of the tree.
type Head struct {
	Size       uint64
	Signature  []byte // a log receipt with no proof in it
	Checkpoint []byte
}

// A ParsedHead is a Head, decoded.
type ParsedHead struct {
	scitt.Head
	Signature *scitt.LogReceipt
	Stored    Head
}

// ParseHead decodes a stored head. It does not check its signatures.
func ParseHead(stored Head) (*ParsedHead, error) {
	checkpoint, err := scitt.ParseCheckpoint(stored.Checkpoint)
	if err != nil {
		return nil, Damagef("the head of size %d: %w", stored.Size, err)
	}
	signature, err := scitt.ParseLogReceipt(stored.Signature)
	if err != nil {
		return nil, Damagef("the head of size %d: %w", stored.Size, err)
	}
	if checkpoint.Size != stored.Size || signature.Size != stored.Size {
		return nil, Damagef("the head stored under size %d is signed for another size", stored.Size)
	}
	return &ParsedHead{Head: scitt.Head{Checkpoint: checkpoint, Time: signature.Time, Policy: signature.Policy}, Signature: signature, Stored: stored}, nil
}

// Verify checks both of the head's signatures.
func (h *ParsedHead) Verify(trust *scitt.Trust) error {
	_, err := trust.OpenCheckpoint(h.Stored.Checkpoint)
	if err == nil {
		err = trust.VerifyHead(h.Signature, h.Checkpoint)
	}
	if err != nil {
		return Damagef("the head of size %d: %w", h.Size, err)
	}
	return nil
}

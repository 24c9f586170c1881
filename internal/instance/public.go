package instance

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// published returns the keys that a store's own entries announce, and its newest
// head, which they have signed.
func published(ctx context.Context, store storage.Store) (*scitt.Trust, *log.Head, error) {
	l, err := log.Open(ctx, log.Config{Store: store})
	if err != nil {
		return nil, nil, err
	}
	defer l.Close()
	p, head, err := registry.New(l, store, nil, nil).Published(ctx)
	if err != nil {
		return nil, nil, err
	}
	return p.Trust, head, nil
}

// publicKeys checks heads for a replica that has no key directory. It trusts the
// log that it first finds, and the rotations that this log signs.
type publicKeys struct {
	store   storage.Store
	trust   *scitt.Trust
	current int // index of the keys of the last good head
}

func (p *publicKeys) verify(ctx context.Context, h *log.Head) error {
	signed := func(k scitt.LogKeys) bool { return bytes.Equal(k.Receipt.Thumbprint(), h.Signature.KeyID) }
	if p.trust == nil || !slices.ContainsFunc(p.trust.Keys, signed) {
		trust, _, err := published(ctx, p.store)
		if err != nil {
			return err
		}
		if p.trust != nil && (len(trust.Keys) <= p.current || !trust.Keys[p.current].Equal(p.trust.Keys[p.current])) {
			return fmt.Errorf("%w: it now holds a log with other keys", row.ErrIntegrity)
		}
		p.trust = trust
	}
	if err := h.Verify(p.trust); err != nil {
		return err
	}
	i := slices.IndexFunc(p.trust.Keys, signed)
	if i < p.current {
		return fmt.Errorf("%w: the head of size %d is signed by retired keys", row.ErrIntegrity, h.Size)
	}
	p.current = i
	return nil
}

package catalog

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/scitt"
)

// Copies returns the entries that hold the same receipt as one entry, which is
// among them, or the same statement under the twin of its ECDSA signature.
func (c *Catalog) Copies(ctx context.Context, scope entry.Scope, id scitt.Hash) (copies api.Copies, _ error) {
	rec, err := c.Record(ctx, scope, id)
	if err != nil {
		return copies, err
	}
	list := func(rec *entry.Record) {
		if !slices.ContainsFunc(copies.Entries, func(e api.Entry) bool { return e.Index == rec.Index }) {
			copies.Entries = append(copies.Entries, rec.Describe())
		}
	}
	if rec.Summary != nil {
		v, err := c.newSurvey(ctx, scope, api.Filter{})
		if err != nil {
			return copies, err
		}
		v.entries, v.bytes = api.MaxLimit, pageBytes
		for _, unverified := range []bool{false, true} {
			if _, err := v.read(ctx, v.visible, v.visible.under(row.ByReceipt, entry.ReceiptKeyOf(rec.Summary, unverified)), list); err != nil {
				return copies, err
			}
		}
		copies.Partial = v.partial
	}
	list(rec)
	if id, ok := rec.Statement.Twin(); ok {
		switch twin, err := c.Record(ctx, scope, id); {
		case err == nil:
			list(twin)
		case !errors.Is(err, registry.ErrNotFound) && !errors.Is(err, registry.ErrErased) && !errors.Is(err, ErrForbidden):
			return copies, err
		}
	}
	return copies, nil
}

// firstCopy returns the oldest match of s that holds rec's receipt, or nil.
func (c *Catalog) firstCopy(ctx context.Context, s *search, rec *entry.Record) (*entry.Record, error) {
	return c.first(ctx, s, s.under(row.ByReceipt, rec.Keys[row.ByReceipt]))
}

// originals tells which copy of a receipt stands for it in a report. Anyone who
// has seen a receipt can log it again, and that must not move it to another
// period, change its place in the order, or bring it into its signer's other feeds.
type originals struct {
	*Catalog
	// ever is the report's filter without its period of registration.
	ever, visible *search
	homes         sync.Map // whether a signer has written to a feed, by both
}

func (v *survey) originals(s *search) *originals {
	ever := *s
	ever.Registered, ever.from, ever.to = entry.Period{}, 0, v.visible.to
	return &originals{Catalog: v.Catalog, ever: &ever, visible: v.visible}
}

// of returns the signer's own first copy that fits the filter, and failing that
// the first by a relay. In a feed that the signer writes to, a relay's copy of
// what the signer logged elsewhere gives way too, unless the filter asks for issuers.
func (o *originals) of(ctx context.Context, rec *entry.Record) (*entry.Record, error) {
	if rec.Summary == nil || rec.RepeatOf == 0 && rec.Statement.Issuer == rec.Summary.Signer {
		return rec, nil
	}
	bySigner := entry.Fact{Kind: entry.Issuer, Value: rec.Summary.Signer}
	anywhere, err := o.firstCopy(ctx, o.visible.and(bySigner), rec)
	if err != nil {
		return nil, err
	}
	if anywhere != nil {
		if own, err := o.firstCopy(ctx, o.ever.and(bySigner), rec); own != nil || err != nil {
			return own, err
		}
		if !slices.ContainsFunc(slices.Concat(o.ever.Exact, o.ever.Prefixes), func(f entry.Fact) bool { return f.Kind == entry.Issuer }) {
			if home, err := o.writesTo(ctx, bySigner, rec.Statement.Feed); home || err != nil {
				return anywhere, err
			}
		}
	}
	if rec.RepeatOf != 0 {
		if first, err := o.firstCopy(ctx, o.ever, rec); first != nil || err != nil {
			return first, err
		}
	}
	return rec, nil
}

func (o *originals) writesTo(ctx context.Context, issuer entry.Fact, feed string) (bool, error) {
	key := [2]row.Key{entry.KeyOf(issuer.Value), entry.KeyOf(feed)}
	if home, known := o.homes.Load(key); known {
		return home.(bool), nil
	}
	s := o.visible.and(issuer, entry.Fact{Kind: entry.Feed, Value: feed})
	found, err := o.first(ctx, s, s.plan())
	if err == nil {
		o.homes.Store(key, found != nil)
	}
	return found != nil, err
}

// is reports whether rec is the copy that stands for its receipt.
func (o *originals) is(ctx context.Context, rec *entry.Record) (bool, error) {
	original, err := o.of(ctx, rec)
	return original != nil && original.Index == rec.Index, err
}

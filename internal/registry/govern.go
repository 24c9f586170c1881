package registry

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/receipt/lifecycle"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// FirstStatement makes entry 0: the first policy, signed by the log, with the
// log's first keys.
func FirstStatement(keys *log.Keys, document []byte) (*scitt.Statement, error) {
	if _, err := policy.ParseDraft(document); err != nil {
		return nil, err
	}
	announced := &scitt.Announcement{Origin: keys.Origin, Keys: keys.Public()}
	return scitt.Sign(keys.Statement, scitt.Header{Feed: scitt.PolicyFeed, ContentType: policy.ContentType, LogKeys: announced}, document)
}

// Proven returns the statement at an index, proven to be in the tree.
func (r *Registry) Proven(ctx context.Context, index uint64) (*entry.Record, error) {
	e, err := r.log.Entry(ctx, index)
	if err != nil {
		return nil, err
	}
	return entry.NewRecord(e)
}

// Policy returns the policy that is logged at an index.
func (r *Registry) Policy(ctx context.Context, index uint64) (*policy.Policy, error) {
	if p, ok := r.policies.Get(index); ok {
		return p, nil
	}
	rec, err := r.Proven(ctx, index)
	if err != nil {
		return nil, err
	}
	p, err := policy.FromStatement(rec.Statement)
	if err != nil {
		return nil, fmt.Errorf("entry %d: %w", index, err)
	}
	r.policies.Add(index, p)
	return p, nil
}

// Published is the log's public keys, with the statements that link them.
type Published struct {
	Trust     *scitt.Trust
	Rotations [][]byte
}

// Published returns every key that the log has had. They come from its own
// entries, so a replica needs no key to serve them.
func (r *Registry) Published(ctx context.Context) (*Published, *log.Head, error) {
	head, err := r.log.Head(ctx)
	if err != nil {
		return nil, nil, err
	}
	signedHead := func(k scitt.LogKeys) bool { return bytes.Equal(k.Receipt.Thumbprint(), head.Signature.KeyID) }
	if p := r.published.Load(); p != nil && slices.ContainsFunc(p.Trust.Keys, signedHead) {
		return p, head, nil
	}
	first, err := r.Proven(ctx, 0)
	if err != nil {
		return nil, nil, err
	}
	p := new(Published)
	if p.Trust, err = scitt.TrustOnFirstUse(first.Statement); err != nil {
		return nil, nil, err
	}
	for e, err := range row.Walk(ctx, r.store, row.Range{To: head.Size, Index: row.ByFeed, Key: entry.KeyOf(scitt.KeysFeed), Limit: 100}) {
		var rotation *entry.Record
		if err == nil {
			rotation, err = entry.NewRecord(e)
		}
		if err == nil {
			p.Trust, err = p.Trust.Rotate(rotation.Statement)
		}
		if err != nil {
			return nil, nil, err
		}
		p.Rotations = append(p.Rotations, e.Statement)
	}
	if err := head.Verify(p.Trust); err != nil {
		return nil, nil, err
	}
	r.published.Store(p)
	return p, head, nil
}

// Rotate logs the next keys in a statement signed by the current ones, and
// returns its index. The next keys sign that entry's head.
func (r *Registry) Rotate(ctx context.Context, current, next *log.Keys) (uint64, error) {
	announced := &scitt.Announcement{Origin: next.Origin, Keys: next.Public()}
	s, err := scitt.Sign(current.Statement, scitt.Header{Feed: scitt.KeysFeed, ContentType: "text/plain", LogKeys: announced},
		fmt.Appendf(nil, "%s moves to its keys of generation %d\n", next.Origin, next.Generation))
	if err != nil {
		return 0, err
	}
	placed, err := r.log.Append(ctx, &log.Submission{ID: s.ID(), Content: entry.OwnContent(s), NextKeys: next, Admit: func(slot log.Slot) error {
		if slot.Generation != current.Generation {
			return errors.New("the keys were rotated by someone else just now")
		}
		return nil
	}})
	return placed.Index, err
}

// checkErasure returns the index of the entry to erase, if it may be erased.
func (r *Registry) checkErasure(ctx context.Context, erasure *api.Erasure, at time.Time) (uint64, error) {
	id, err := scitt.ParseHash(erasure.Entry)
	if err != nil {
		return 0, err
	}
	target, err := r.Record(ctx, id)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrErased) {
		return 0, policy.Refusef(policy.BadErasure, "%v", err)
	} else if err != nil {
		return 0, err
	}
	var want *api.ChainPlace
	if !target.Unverified() { // only a verified receipt has a place in a chain
		want = verify.PlaceOf(target.Summary)
	}
	switch {
	case strings.HasPrefix(target.Statement.Feed, scitt.ReservedPrefix):
		return 0, policy.Refusef(policy.BadErasure, "policies, key rotations and erasures cannot be erased: audits depend on them")
	case at.Before(retainedUntil(target)):
		return 0, policy.Refusef(policy.BadErasure, "the entry's compliance_anchor has it retained until %s", target.Lifecycle.RetainUntil.Format(time.RFC3339))
	case (want == nil) != (erasure.Place == nil) || want != nil && *want != *erasure.Place:
		return 0, policy.Refusef(policy.BadErasure, "the erasure must state the receipt's place in its chain if it has one, and otherwise none")
	}
	return target.Index, nil
}

// retainedUntil returns the date before which an entry may not be erased. Only
// a receipt's signer can set one for it, and not whoever passes it on.
func retainedUntil(rec *entry.Record) time.Time {
	if s := rec.Summary; rec.Lifecycle == nil || s != nil && s.Signer != rec.Statement.Issuer && !lifecycle.SignedIn(s) {
		return time.Time{}
	}
	return rec.Lifecycle.RetainUntil
}

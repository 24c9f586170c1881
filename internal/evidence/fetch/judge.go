package fetch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// An Entry is a statement that is proven to be in the log at its index and time.
// Its flags are the log's word until a [Judge] has confirmed them.
type Entry struct {
	*entry.Record
	// Disowned is the receipt in a payload that the log calls opaque, as it
	// rightly does if the format is younger than the entry.
	Disowned *receipt.Summary

	resolved api.Resolved
	// lastPolicy is the index of the last policy under the entry's signed head.
	lastPolicy uint64
}

// NewEntry takes a proven statement, what the log says of it, and the verified
// signature of the head of its batch.
func NewEntry(s *scitt.Statement, said api.BulkEntry, head *scitt.LogReceipt) *Entry {
	d, _ := verify.Decode(s) // what is malformed is opaque
	said.Registered = head.Time.Unix()
	e := &Entry{Record: entry.Told(*d, said), lastPolicy: head.Policy}
	if !said.Receipt {
		e.Disowned = d.Summary
	}
	if said.Resolved != nil {
		e.resolved = *said.Resolved
	}
	return e
}

// ErrUnconfirmed reports that something remains the log's word.
var ErrUnconfirmed = errors.New("the log's word cannot be checked")

// A Judge holds what a log says of its entries to the policies that it has
// logged. It is safe for concurrent use.
type Judge struct {
	client   *client.Client
	policies sync.Map // of func() (*loggedPolicy, error), by index
}

func NewJudge(c *client.Client) *Judge { return &Judge{client: c} }

type loggedPolicy struct {
	*policy.Policy
	logged Policy
}

func (j *Judge) policyAt(ctx context.Context, index uint64) (*loggedPolicy, error) {
	load, _ := j.policies.LoadOrStore(index, sync.OnceValues(func() (p *loggedPolicy, err error) {
		p = new(loggedPolicy)
		if p.logged, err = policyAt(ctx, j.client, index); err == nil {
			p.Policy, err = policy.FromStatement(p.logged.Statement)
		}
		if Denied(err) || errors.Is(err, policy.ErrVersion) {
			err = fmt.Errorf("%w without the policy: %w", ErrUnconfirmed, err)
		}
		return p, err
	}))
	return load.(func() (*loggedPolicy, error))()
}

// policyBefore goes back from the last policy under a head to the last before an
// index. They differ if the policy changed later in the batch.
func (j *Judge) policyBefore(ctx context.Context, index, last uint64) (*loggedPolicy, error) {
	for last > 0 && last >= index {
		later, err := j.policyAt(ctx, last)
		if err != nil {
			return nil, err
		}
		earlier, err := policyByID(ctx, j.client, later.logged.Statement.Replaces, last)
		if err != nil {
			return nil, err
		}
		last = earlier.Entry.Index
	}
	return j.policyAt(ctx, last)
}

// Denied reports whether err says that the reader may not see something.
func Denied(err error) bool {
	return client.HasStatus(err, http.StatusUnauthorized, http.StatusForbidden)
}

// ReadsAll reports whether the client may read every feed.
func ReadsAll(ctx context.Context, c *client.Client) (bool, error) {
	_, err := c.Bulk(ctx, 0, 1)
	if client.HasStatus(err, http.StatusForbidden) {
		return false, nil
	}
	return err == nil, err
}

func lief(index uint64, format string, args ...any) error {
	return fmt.Errorf("%w: entry %d: %w", client.ErrBadProof, index, fmt.Errorf(format, args...))
}

// ConfirmFlagged works out whether an entry's fingerprint broke the limits of its day.
func (j *Judge) ConfirmFlagged(ctx context.Context, e *Entry) error {
	breach := false
	if e.Fingerprint != nil && e.Statement.Feed != scitt.PolicyFeed && e.Statement.Feed != scitt.ErasureFeed {
		p, err := j.policyBefore(ctx, e.Index, e.lastPolicy)
		if err != nil {
			return err
		}
		breach = p.Limits(e.Statement.Feed).Check(e.Fingerprint, e.Registered) != nil
	}
	if breach != e.Flagged() {
		return lief(e.Index, "it is given with flagged=%t, but its statement and policy give %t", e.Flagged(), breach)
	}
	return nil
}

// Confirm works out all of an entry's flags. The keys of a did:web, and those that
// a chain was handed over to, are the ones that the log recorded.
func (j *Judge) Confirm(ctx context.Context, e *Entry) error {
	switch err := j.ConfirmFlagged(ctx, e); {
	case e.Disowned != nil && e.Disowned.Chain != nil: // every release has known chains
		return lief(e.Index, "it is given as opaque, but holds a receipt of a chain")
	case err != nil:
		return err
	case e.Disowned != nil:
		return fmt.Errorf("%w: it calls entry %d opaque, which looks like a receipt", ErrUnconfirmed, e.Index)
	case e.Summary == nil:
		return nil
	}
	p, err := j.policyBefore(ctx, e.Index, e.lastPolicy)
	if err != nil {
		return err
	}
	if e.resolved.Certificates != nil {
		e.Statement.Certificates = e.resolved.Certificates
	}
	admitted, refusal := p.Examine(e.Statement, policy.Recorded(e.resolved), e.Registered)
	if refusal != nil {
		// A later release may admit more than this one. An audit is the place to say.
		return fmt.Errorf("%w: the policy of its day refuses entry %d (%s); run scitt-cli audit", ErrUnconfirmed, e.Index, refusal.Error())
	}
	if admitted.Unverified != e.Unverified() {
		return lief(e.Index, "it is given with unverified=%t, but its statement and policy give %t", e.Unverified(), admitted.Unverified)
	}
	return nil
}

// Erasure returns the entry at index by, provided that it is an administrator's
// erasure of the one that the log calls erased.
func (j *Judge) Erasure(ctx context.Context, index uint64, id scitt.Hash, by uint64) (client.Registration, error) {
	if by <= index {
		return client.Registration{}, lief(index, "it is said to be erased by entry %d, which is not after it", by)
	}
	var s *scitt.Statement
	logged, err := EntryAt(ctx, j.client, by)
	if err == nil {
		s, logged, err = j.client.Statement(ctx, logged.ID)
	}
	if err != nil {
		return logged, fmt.Errorf("entry %d is said to be erased by entry %d, which the log does not show: %w", index, by, err)
	}
	if erasure, err := policy.ParseErasure(s.Payload); err != nil || s.Feed != scitt.ErasureFeed || erasure.Entry != id.String() {
		return logged, lief(index, "it is said to be erased by entry %d, which is no erasure of it", by)
	}
	head, err := scitt.ParseLogReceipt(logged.LogReceipt)
	if err != nil {
		return logged, err
	}
	// Policies cannot be erased, and each names the one before.
	if p, err := j.policyBefore(ctx, index+1, head.Policy); err != nil {
		return logged, err
	} else if p.logged.Entry.Index == index {
		return logged, lief(index, "it is said to be erased, but is a policy")
	}
	p, err := j.policyBefore(ctx, by, head.Policy)
	if err != nil {
		return logged, err
	}
	if _, refusal := p.Examine(s, policy.Sources{}, logged.Time); refusal != nil {
		return logged, lief(index, "the policy of its day refuses its erasure in entry %d: %w", by, refusal)
	}
	return logged, nil
}

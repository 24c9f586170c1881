package fetch

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Policy is a policy statement, proven to be in the log.
type Policy struct {
	Statement *scitt.Statement
	Entry     client.Registration
}

func (p Policy) Describe() api.Policy {
	return api.Policy{ID: p.Entry.ID.String(), Index: p.Entry.Index, RegisteredAt: p.Entry.Time, Issuer: p.Statement.Issuer, Document: policy.Text(p.Statement.Payload)}
}

// policyByID returns the policy with this ID, which must be among the first size entries.
func policyByID(ctx context.Context, c *client.Client, id scitt.Hash, size uint64) (Policy, error) {
	s, entry, err := c.Statement(ctx, id)
	if err != nil {
		return Policy{}, err
	}
	report, _ := (&verify.Decoded{Statement: s}).Authenticate(verify.Options{})
	if err = report.Err(); err == nil && (s.Feed != scitt.PolicyFeed || entry.Index >= size) {
		err = errors.New("it is not a policy from that part of the log")
	}
	if err != nil {
		return Policy{}, fmt.Errorf("%w: entry %d: %w", client.ErrBadProof, entry.Index, err)
	}
	return Policy{s, entry}, nil
}

// PolicyInForce takes nothing on the log's word: the head that the log signed
// for its newest entry says which policy is in force.
func PolicyInForce(ctx context.Context, c *client.Client) (p Policy, _ error) {
	checkpoint, err := c.Checkpoint(ctx)
	if err != nil {
		return p, err
	}
	newest, err := EntryAt(ctx, c, checkpoint.Size-1)
	if err != nil {
		return p, err
	}
	head, err := scitt.ParseLogReceipt(newest.LogReceipt)
	if err != nil {
		return p, err
	}
	entry, err := EntryAt(ctx, c, head.Policy)
	if err != nil {
		return p, err
	}
	return policyByID(ctx, c, entry.ID, head.Size)
}

// PolicyLineage yields the policies from the one in force back to entry 0. Each
// names the one before by its hash, so none can be left out.
func PolicyLineage(ctx context.Context, c *client.Client) iter.Seq2[Policy, error] {
	return func(yield func(Policy, error) bool) {
		p, err := PolicyInForce(ctx, c)
		for yield(p, err) && err == nil && p.Entry.Index > 0 {
			p, err = policyByID(ctx, c, p.Statement.Replaces, p.Entry.Index)
		}
	}
}

// PolicyThatJudged returns the last policy before an entry. Entry 0 is its own.
func PolicyThatJudged(ctx context.Context, c *client.Client, arg string) (p Policy, err error) {
	id, err := EntryID(ctx, c, arg)
	if err != nil {
		return p, err
	}
	entry, err := c.Lookup(ctx, id)
	if err != nil {
		return p, err
	}
	for p, err = range PolicyLineage(ctx, c) {
		if p.Entry.Index < entry.Index {
			break
		}
	}
	return p, err
}

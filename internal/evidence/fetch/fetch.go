// Package fetch asks a log for evidence, and returns only what it has checked.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// WitnessPatience is how long witnesses are given to catch up with an entry.
const WitnessPatience = 10 * time.Second

// CoveringCheckpoint returns a checkpoint of at least this size that satisfies
// the client's trust file, witnesses included.
func CoveringCheckpoint(ctx context.Context, c *client.Client, size uint64) (client.SignedCheckpoint, error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return client.SignedCheckpoint{}, err
	}
	if trust.Quorum == 0 {
		checkpoint, err := c.Checkpoint(ctx)
		if err == nil && checkpoint.Size < size {
			err = fmt.Errorf("the log shows a checkpoint of only %d of its %d entries\nhint: try again in a moment", checkpoint.Size, size)
		}
		return checkpoint, err
	}
	for start := time.Now(); ; time.Sleep(250 * time.Millisecond) {
		checkpoint, err := c.WitnessedCheckpoint(ctx)
		if err == nil {
			_, err = trust.VerifyQuorum(checkpoint.Note)
		}
		if err == nil && checkpoint.Size < size {
			err = fmt.Errorf("the witnesses have cosigned only %d of %d entries so far\nhint: try again in a moment", checkpoint.Size, size)
		}
		if err == nil || ctx.Err() != nil || time.Since(start) > WitnessPatience {
			return checkpoint, err
		}
	}
}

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
	return policyAt(ctx, c, head.Policy)
}

func policyAt(ctx context.Context, c *client.Client, index uint64) (Policy, error) {
	entry, err := EntryAt(ctx, c, index)
	if err != nil {
		return Policy{}, err
	}
	return policyByID(ctx, c, entry.ID, index+1)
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

package registry

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Registration is the answer to an admitted statement.
type Registration struct {
	ID scitt.Hash
	log.Placement
}

var errPolicyChanged = errors.New("the policy changed while the statement was being judged")

// maxAttempts bounds how often a statement is judged anew by a new policy.
const maxAttempts = 10

// Register logs a statement, or finds that it is logged already. An error is
// either a *policy.Refusal or a failure that is worth a retry.
func (r *Registry) Register(ctx context.Context, s *scitt.Statement) (Registration, error) {
	for range maxAttempts {
		judgedBy := r.log.Known().Policy
		placed, err := r.admit(ctx, s, judgedBy)
		if refusal, refused := errors.AsType[*policy.Refusal](err); refused {
			placed, err = r.reconsider(ctx, s, judgedBy, refusal)
		}
		if !errors.Is(err, errPolicyChanged) {
			return Registration{s.ID(), placed}, err
		}
	}
	return Registration{}, errPolicyChanged
}

func (r *Registry) admit(ctx context.Context, s *scitt.Statement, policyIndex uint64) (log.Placement, error) {
	judgedAt := r.log.Now()
	c, err := r.judge(ctx, s, policyIndex, judgedAt)
	if err != nil {
		return log.Placement{}, err
	}
	submission := &log.Submission{ID: s.ID(), Content: entry.Content(c), IsPolicy: c.Update != nil}
	submission.Twin, _ = s.Twin()
	if c.Erasure != nil {
		if submission.Erases, err = r.checkErasure(ctx, c.Erasure, judgedAt); err != nil {
			return log.Placement{}, err
		}
	}
	var outranked uint64 // the first copy of the receipt, once it is known not to cover this one
	submission.Admit = func(slot log.Slot) error {
		switch {
		case slot.Policy != policyIndex:
			return errPolicyChanged
		case slot.HasTwin:
			return c.RefuseTwin(submission.Twin)
		case slot.RepeatOf != 0 && slot.RepeatOf != outranked && c.RefusesRepeat():
			return repeatError{slot.RepeatOf}
		case slot.Time.Equal(judgedAt):
			return nil
		}
		// An audit will judge by the signed time, so that is the one that counts.
		err := c.Judge(slot.Time)
		submission.Content = entry.Content(c)
		return err
	}
	for {
		placed, err := r.log.Append(ctx, submission)
		repeat, ok := errors.AsType[repeatError](err)
		if !ok {
			return placed, err
		}
		if err := r.checkRepeat(ctx, c, repeat.of); err != nil {
			return log.Placement{}, err
		}
		outranked = repeat.of // only an erasure makes another copy the first
	}
}

// judge makes the checks that need not wait for the statement's place in the log.
func (r *Registry) judge(ctx context.Context, s *scitt.Statement, policyIndex uint64, at time.Time) (*policy.Case, error) {
	p, err := r.Policy(ctx, policyIndex)
	if err != nil {
		return nil, err
	}
	line := lineSearch{Registry: r}
	c, err := p.Admit(s, policy.Sources{
		Web:       func(did string) ([]identity.Key, error) { return r.web.Resolve(ctx, did) },
		Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] { return line.candidates(ctx, s) },
	}, at)
	if err != nil {
		return nil, err
	}
	if c.Update == nil && c.Erasure == nil {
		return c, c.CheckLine(line.known.Line)
	}
	published, _, err := r.Published(ctx)
	if err != nil {
		return nil, err
	}
	return c, c.CheckAudience(published.Trust)
}

// reconsider lets a refusal stand only if the statement is not in the log, and
// no other replica has changed the policy. So a retry succeeds even when its
// fingerprint has aged or its key has been revoked since the first try.
func (r *Registry) reconsider(ctx context.Context, s *scitt.Statement, judgedBy uint64, refusal *policy.Refusal) (log.Placement, error) {
	if e, err := r.store.Find(ctx, s.ID()); err == nil {
		logReceipt, err := r.log.LogReceipt(ctx, e.Index, e.ID)
		return log.Placement{Index: e.Index, LogReceipt: logReceipt, Existing: true}, err
	} else if !errors.Is(err, row.ErrNotFound) {
		return log.Placement{}, err
	}
	head, err := r.log.Head(ctx)
	switch {
	case err != nil:
		return log.Placement{}, err
	case head.Policy != judgedBy:
		return log.Placement{}, errPolicyChanged
	case head.Keys() == nil:
		return log.Placement{}, log.ErrReadOnly
	case refusal.Authenticated:
		r.recordRefusal(ctx, s, refusal, time.Now())
	}
	return log.Placement{}, refusal
}

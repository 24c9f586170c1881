package registry

import (
	"context"
	"errors"
	"fmt"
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

// repeatError carries an index out of the log's writer, which must not wait
// for the entry to be read.
type repeatError struct{ of uint64 }

func (e repeatError) Error() string { return fmt.Sprintf("a repeat of entry %d", e.of) }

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
	p, err := r.Policy(ctx, policyIndex)
	if err != nil {
		return log.Placement{}, err
	}
	judgedAt := r.log.Now()
	c, err := p.Examine(s, r.sources(ctx), judgedAt)
	if err != nil {
		return log.Placement{}, err
	}
	submission := &log.Submission{ID: s.ID(), Content: entry.Content(c), IsPolicy: c.Update != nil}
	if c.Erasure != nil {
		if submission.Erases, err = r.checkErasure(ctx, c.Erasure, judgedAt); err != nil {
			return log.Placement{}, err
		}
	}
	submission.Admit = func(slot log.Slot) error {
		if slot.Policy != policyIndex {
			return errPolicyChanged
		}
		if slot.RepeatOf != 0 && c.RefusesRepeat() {
			return repeatError{slot.RepeatOf}
		}
		if slot.Time.Equal(judgedAt) {
			return nil
		}
		// An audit will judge by the signed time, so that is the one that counts.
		err := c.Judge(slot.Time)
		submission.Content = entry.Content(c)
		return err
	}
	placed, err := r.log.Append(ctx, submission)
	if repeat, ok := errors.AsType[repeatError](err); ok {
		err = r.refuseRepeat(ctx, repeat.of)
	}
	return placed, err
}

func (r *Registry) refuseRepeat(ctx context.Context, index uint64) error {
	first, err := row.Get(ctx, r.store, index)
	if err != nil {
		return err
	}
	return &policy.Refusal{Reason: policy.Repeat, Repeats: first.ID, Authenticated: true,
		Detail: fmt.Sprintf("the policy refuses repeats, and this receipt is in the log already as entry %s", first.ID)}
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

func (r *Registry) sources(ctx context.Context) policy.Sources {
	return policy.Sources{
		Web:       func(did string) ([]identity.Key, error) { return r.web.Resolve(ctx, did) },
		Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] { return r.handoversBefore(ctx, s) },
	}
}

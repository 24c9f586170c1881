package registry

import (
	"context"
	"fmt"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
)

// repeatError carries an index out of the log's writer, which must not wait
// for the entry to be read.
type repeatError struct{ of uint64 }

func (e repeatError) Error() string { return fmt.Sprintf("a repeat of entry %d", e.of) }

// maxCopies is how many of a receipt's newest copies are read besides the first.
const maxCopies = 16

// checkRepeat refuses a receipt of which the log has a copy that is as good.
func (r *Registry) checkRepeat(ctx context.Context, c *policy.Case, first uint64) error {
	e, err := row.Get(ctx, r.store, first)
	if err != nil {
		return err
	}
	if err := refuseIfCovered(c, e); err != nil {
		return err
	}
	later := row.Range{From: first + 1, To: 1 << 63, Index: row.ByReceipt, Key: entry.ReceiptKeyOf(c.Summary, c.Unverified), Descending: true, Limit: maxCopies}
	if c.Standing().Own {
		later.Terms = [][]byte{entry.Fact{Kind: entry.Issuer, Value: c.Statement.Issuer}.Term()}
	}
	copies, _, err := r.store.Scan(ctx, later)
	for _, e := range copies {
		if err == nil {
			err = refuseIfCovered(c, e)
		}
	}
	return err
}

func refuseIfCovered(c *policy.Case, e row.Entry) error {
	var standing policy.Standing // that of a copy that was erased just now
	if e.ErasedBy == 0 {
		rec, err := entry.NewRecord(e)
		if err != nil {
			return err
		}
		standing = policy.StandingOf(rec.Decoded, rec.Unverified())
	}
	if !standing.Covers(c.Standing()) {
		return nil
	}
	return &policy.Refusal{Reason: policy.Repeat, Repeats: e.ID, Authenticated: true,
		Detail: fmt.Sprintf("the policy refuses repeats, and this receipt is in the log already as entry %s", e.ID)}
}

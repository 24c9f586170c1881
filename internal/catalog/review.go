package catalog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// checkPolicy is the check that the policy of an entry's time admits it.
const checkPolicy = "policy"

// A Review is an entry, checked afresh under the policy and the keys that admitted it.
type Review struct {
	ID         scitt.Hash
	Index      uint64
	Registered time.Time
	// Record is nil if the entry at ErasedBy erased it.
	Record   *entry.Record
	ErasedBy uint64
	Report   receipt.Report
	// Verdict leaves aside a fingerprint that the policy only flags.
	Verdict receipt.Verdict
	// Limits are those that the fingerprint was held to.
	Limits fingerprint.Limits
	// Proof leads to Root, if the check of inclusion passed.
	Proof scitt.InclusionProof
	Root  scitt.Hash
}

// Review checks one entry. Of an erased entry it checks what remains, its inclusion.
func (c *Catalog) Review(ctx context.Context, scope entry.Scope, id scitt.Hash) (*Review, error) {
	rec, err := c.Record(ctx, scope, id)
	var e row.Entry
	if err == nil {
		e = rec.Entry
	} else if errors.Is(err, registry.ErrErased) {
		e, err = c.registry.Find(ctx, id)
	}
	if err != nil {
		return nil, err
	}
	v := &Review{ID: id, Index: e.Index, Registered: e.Registered, ErasedBy: e.ErasedBy, Record: rec}
	if err := c.reviewInclusion(ctx, scope, v); err != nil {
		return nil, err
	}
	var breach error
	if v.Record != nil {
		err := c.gate.Pass(ctx, e.Statement, func() (err error) {
			breach, err = c.reviewAdmission(ctx, v)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	v.Verdict = v.Report.Verdict()
	if breach != nil {
		v.Report.Fail(verify.CheckFingerprint, "", breach)
	}
	return v, nil
}

// reviewInclusion proves the entry under the newest head or, for a reader of
// some feeds, under its own, which tells nothing of what others logged since.
func (c *Catalog) reviewInclusion(ctx context.Context, scope entry.Scope, v *Review) error {
	published, head, err := c.registry.Published(ctx)
	if err == nil && !scope.Allows("") {
		head, err = c.log.HeadOf(ctx, v.Index)
	}
	if err != nil {
		return err
	}
	if v.Proof, err = c.log.Inclusion(ctx, v.Index, head.Size); err != nil {
		return err
	}
	logReceipt, err := c.log.LogReceipt(ctx, v.Index, v.ID)
	if err != nil {
		return err
	}
	signed, receiptErr := published.Trust.VerifyEntry(v.ID, logReceipt)
	if receiptErr == nil && !signed.Time.Equal(v.Registered) {
		receiptErr = fmt.Errorf("the time of registration that the log signed is %s", signed.Time.UTC().Format(time.RFC3339))
	}
	v.Root = head.Root
	if err := errors.Join(receiptErr, head.Verify(published.Trust), v.Proof.Verify(scitt.LeafHash(v.ID[:]), head.Checkpoint)); err != nil {
		v.Report.Fail(verify.CheckInclusion, "", err)
	} else {
		v.Report.Pass(verify.CheckInclusion, "its path leads to a root signed by "+head.Origin)
	}
	return nil
}

// reviewAdmission repeats the decision, and returns any breach that was only flagged.
func (c *Catalog) reviewAdmission(ctx context.Context, v *Review) (breach, _ error) {
	rec := v.Record
	if rec.Index == 0 || rec.Statement.Feed == scitt.KeysFeed { // the log's own, which no policy judges
		authentic, _ := rec.Authenticate(verify.Options{})
		v.Report.Merge(authentic)
		return nil, nil
	}
	p, err := c.registry.Policy(ctx, rec.Policy)
	if err != nil {
		return nil, err
	}
	resolved, err := rec.Sources()
	if err != nil {
		return nil, err
	}
	v.Limits = p.Limits(rec.Statement.Feed)
	admitted, refusal := p.Examine(rec.Statement, policy.Recorded(resolved), rec.Registered)
	if refusal != nil {
		v.Report.Fail(checkPolicy, "", refusal)
		return nil, nil
	}
	v.Report.Merge(admitted.Report)
	v.Report.Pass(checkPolicy, fmt.Sprintf("the policy at entry %d admits it", rec.Policy))
	switch f := rec.Fingerprint; {
	case f == nil:
		v.Report.Skip(verify.CheckFingerprint, "the statement has none", nil)
	case admitted.Breach == nil:
		v.Report.Pass(verify.CheckFingerprint, "the self-reported scores kept the policy's limits")
	}
	return admitted.Breach, nil
}

package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// checkLogTail is the check that the log holds no more of a chain than its file.
const checkLogTail = "log_tail"

// compareWithLog adds to a chain's report how the file compares with the log at --url.
func (v *Verifier) compareWithLog(ctx context.Context, result *agentreceipt.ChainResult, hashes []string, nextKeys []*identity.PublicKey) {
	report := &result.Report
	if result.Break != nil || result.FinalHash == "" {
		report.Skip(verify.CheckInclusion, "a broken chain is not compared with the log", nil)
		return
	}
	c, err := v.Log()
	if err == nil {
		err = (&comparison{client: c, file: result, opts: v.Options.Options, nextKeys: nextKeys}).run(ctx, hashes)
	}
	if errors.Is(err, client.ErrBadProof) {
		report.Fail(verify.CheckInclusion, "", err)
	} else if err != nil {
		for _, name := range []string{verify.CheckInclusion, checkLogTail} {
			if report.Check(name).Name == "" {
				report.Lack(name, "", fmt.Errorf("the log could not be read: %w", err), nil)
			}
		}
	}
}

// A comparison takes the log's word only for what it does not show, and for
// erased places. All else is read from statements with verified log receipts.
type comparison struct {
	client *client.Client
	file   *agentreceipt.ChainResult
	opts   receipt.Options
	// nextKeys are those that the file rotates its chain to.
	nextKeys []*identity.PublicKey
	// logged holds the log's receipts by each of their hashes.
	logged map[string]*loggedReceipt
	// hidden says why the log may hold more of the chain than it showed.
	hidden error
}

type loggedReceipt struct {
	receipt.Link
	id             scitt.Hash
	erased, inFile bool
}

func (c *comparison) run(ctx context.Context, hashes []string) error {
	c.logged = map[string]*loggedReceipt{}
	if err := c.readReceipts(ctx); err != nil {
		return err
	}
	if err := c.readErasures(ctx); err != nil {
		return err
	}
	report := &c.file.Report
	erased := 0
	for i, hash := range slices.Backward(hashes) {
		r := c.logged[hash]
		if r == nil || r.Sequence != int64(i+1) {
			if err := fmt.Errorf("the log does not show the file's receipt with sequence %d", i+1); r == nil && c.hidden != nil {
				report.Lack(verify.CheckInclusion, "", fmt.Errorf("%w, but %w", err, c.hidden), nil)
			} else {
				report.Fail(verify.CheckInclusion, "", err)
			}
			return c.checkTail(ctx, int64(i+1))
		}
		if r.inFile = true; r.erased {
			erased++
		}
	}
	switch trust, err := c.client.Trust(ctx); {
	case err != nil:
		return err
	case trust.Quorum > 0:
		report.Lack(verify.CheckInclusion, "", errors.New("the receipts have log receipts, but witnesses sign only checkpoints; export the chain as a .zip and verify that"), nil)
	case erased > 0:
		report.Skip(verify.CheckInclusion, fmt.Sprintf("the log says that it erased %d of the receipts, and has the others", erased), nil)
	default:
		report.Pass(verify.CheckInclusion, "each receipt has a log receipt from "+trust.Origin)
	}
	return c.checkTail(ctx, 0)
}

func (c *comparison) readReceipts(ctx context.Context) error {
	q := api.EvidenceQuery{Query: api.Query{Filter: api.Filter{Chain: c.file.ID, Agent: c.file.Issuer}, Limit: api.MaxLimit}}
	for more := true; more; more = q.Cursor != "" {
		page, err := c.client.Evidence(ctx, q)
		if err != nil {
			return err
		}
		for _, x := range page.Exhibits {
			s, err := scitt.ParseStatement(x.Statement)
			if err != nil {
				return err
			}
			d, _ := verify.Decode(s) // what is malformed has no summary
			if r := d.Summary; r != nil && r.Chain != nil && r.Chain.ID == c.file.ID && r.Signer == c.file.Issuer && c.logged[r.Hash] == nil {
				c.logged[r.Hash] = &loggedReceipt{Link: *r.Chain, id: s.ID()}
				c.logged[cmp.Or(r.Chain.AltHash, r.Hash)] = c.logged[r.Hash]
			}
		}
		q.Cursor = page.Next
	}
	return nil
}

var errNarrowToken = errors.New("the token may read only some feeds, and the chain may go on in others; use one that reads them all")

func (c *comparison) readErasures(ctx context.Context) error {
	all, err := c.client.Chains(ctx, api.ChainQuery{ID: c.file.ID, Agent: c.file.Issuer, Alone: true})
	if all.Limited {
		c.hidden = errNarrowToken
	} else if all.Partial != "" {
		c.hidden = errors.New("the log did not read all of the chain: " + all.Partial)
	}
	for _, chain := range all.Chains {
		// An older log says so only in this way.
		if slices.ContainsFunc(chain.Result.Report.Warnings, func(w receipt.Warning) bool { return w.Code == "limited_scope" }) {
			c.hidden = errNarrowToken
		}
		for _, link := range chain.Links {
			if link.Erased && c.logged[link.Hash] == nil {
				c.logged[link.Hash] = &loggedReceipt{Link: receipt.Link{Sequence: link.Sequence, Previous: link.Previous}, erased: true}
				c.logged[cmp.Or(link.AltHash, link.Hash)] = c.logged[link.Hash]
			}
		}
	}
	return err
}

// signed reports whether the signer's own keys, or any that the file hands the
// chain to, verify a statement's receipt.
func (c *comparison) signed(s *scitt.Statement) bool {
	d, _ := verify.Decode(s)
	return slices.ContainsFunc(append(slices.Clip(c.nextKeys), nil), func(key *identity.PublicKey) bool {
		report := d.VerifyPayload(receipt.Options{Keys: c.opts.Keys, ChainKey: key})
		return report.Check(receipt.CheckSignature).Result == receipt.Passed
	})
}

// maxSamples bounds the statements that are fetched to prove a file wrong.
const maxSamples = 16

// checkTail looks for a receipt that the file lacks. Only one that the agent
// signed counts against the file. Those below the sequence lost are not judged.
func (c *comparison) checkTail(ctx context.Context, lost int64) error {
	var extra []*loggedReceipt
	for _, r := range c.logged {
		if !r.inFile && r.Sequence >= lost {
			extra = append(extra, r)
		}
	}
	report := &c.file.Report
	if len(extra) == 0 {
		if c.hidden != nil {
			report.Lack(checkLogTail, "", c.hidden, nil)
		} else if lost == 0 {
			report.Pass(checkLogTail, "the log shows no other receipt of this chain")
		}
		return nil
	}
	slices.SortFunc(extra, func(a, b *loggedReceipt) int { return cmp.Compare(a.Sequence, b.Sequence) })
	last := extra[len(extra)-1].Sequence
	extra = slices.DeleteFunc(extra, func(r *loggedReceipt) bool { return r.erased })
	for _, r := range extra[:min(len(extra), maxSamples)] {
		s, logged, err := c.client.Statement(ctx, r.id)
		if err != nil {
			return err
		}
		switch {
		case !c.signed(s):
			continue
		case r.Sequence > int64(c.file.Length):
			err = fmt.Errorf("the file is cut off: it ends at sequence %d, but entry %d of the log has sequence %d, and the log's last is %d", c.file.Length, logged.Index, r.Sequence, last)
		default:
			err = fmt.Errorf("the chain is forked: entry %d of the log is another receipt with sequence %d", logged.Index, r.Sequence)
		}
		report.Fail(checkLogTail, "", err)
		return nil
	}
	report.Lack(checkLogTail, "", fmt.Errorf("the log tells of other receipts, up to sequence %d, but they are erased or no known key of the chain verifies them", last), nil)
	return nil
}

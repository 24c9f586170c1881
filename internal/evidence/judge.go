package evidence

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/evidence/chain"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/verify"
)

// A piece is a document that has its turn. It is a [chain.Member].
type piece struct {
	Document
	run *run
	// trail is nil unless it is part of a chain.
	trail    *trail
	sequence int64
	// result is what came of verifying it, with key as that of its chain.
	result *verify.Result
	key    *identity.PublicKey
}

// judge verifies all that was gathered, on every core.
func (r *run) judge(ctx context.Context) {
	r.findLinkTargets(ctx)
	if r.ties.search = r.pieces > 1; r.Options.Trust != nil {
		r.putProofsFirst()
	}
	verified := parallel.Map(r.turns(ctx), 0, func(p *piece) *piece {
		if p.trail != nil {
			// This guesses that no rotation is about to be taken.
			p.key = p.trail.walk.Key(&receipt.Summary{Signer: p.trail.signer})
		}
		p.verify()
		return p
	})
	samePlace := func(a, b *piece) bool { return a.trail != nil && a.trail == b.trail && a.sequence == b.sequence }
	for here, next := range chain.Places(verified, samePlace) {
		switch t := here[0].trail; {
		case ctx.Err() != nil:
			return
		case t == nil:
			r.reportAlone(here[0])
		case len(next) > 0 && next[0].trail == t:
			t.take(here, next)
		default:
			t.take(here, nil)
			t.end(ctx)
		}
	}
}

// turns yields the pieces unit by unit, but a chain after those that delegated it.
func (r *run) turns(ctx context.Context) iter.Seq[*piece] {
	return func(yield func(*piece) bool) {
		var queue func(c *heldChain) bool
		queue = func(c *heldChain) bool {
			if c == nil || c.queued {
				return true
			}
			if c.queued = true; slices.ContainsFunc(c.parents, func(name chainName) bool { return !queue(r.chains[name]) }) {
				return false
			}
			t := r.newTrail(c)
			return !slices.ContainsFunc(c.members, func(m heldMember) bool {
				return ctx.Err() != nil || !yield(&piece{Document: r.shelf.get(m.slot), run: r, trail: t, sequence: m.sequence})
			})
		}
		for _, u := range r.units {
			if !queue(u.chain) || u.chain == nil && !yield(&piece{Document: r.shelf.get(u.slot), run: r}) {
				return
			}
		}
	}
}

func (p *piece) verify() {
	opts := p.run.Options
	switch {
	case p.Err != nil:
		p.result = unread(p.Err)
		return
	case p.trail != nil && p.vouched:
		p.result = readVoucher(p.Data)
		return
	case !p.statement:
		opts.Trust = nil // another copy may show that it was logged
	}
	opts.ChainKey = p.key
	var paired []byte
	if p.trail == nil && opts.Attestation == nil {
		paired = p.run.attestationFor(p.Document)
		opts.Attestation = paired
	}
	p.result = p.run.ties.verify(opts, &p.Document, p.Document.verify)
	if c := p.result.Check(sep2787.CheckBackLink); paired != nil && c.Result == receipt.Failed && (p.vouched || p.logged()) && summaryOf(paired).Signer != p.result.Receipt.Signer {
		opts.Attestation = nil
		p.result = p.run.ties.verify(opts, &p.Document, p.Document.verify)
		p.result.Warn(warnFalseClaim, "it does not fit the attestation of another signer that it names: %s", c.Detail)
	}
}

// warnFalseClaim is for a logged receipt that is wrong about another signer's.
// Anyone can log one, so it must not spoil the export that holds them both.
const warnFalseClaim = "false_claim"

// reportAlone tells of a piece that is part of no chain. Of one that its
// container vouches for, only how it relates to other files is news.
func (r *run) reportAlone(p *piece) {
	if !p.vouched || p.Err != nil {
		r.noteLogged(p.result)
		digest := unchainedDigest(p.result)
		p.checkBare(digest != "" && r.logged[digest])
		r.report(p.finding(concluded(p.result)))
		return
	}
	r.ties.saw(p.result)
	signature := p.result.Check(receipt.CheckSignature)
	p.result.Report = receipt.Report{
		Checks: slices.DeleteFunc(p.result.Checks, func(c receipt.Check) bool {
			return (c.Name != sep2787.CheckBackLink || c.Result != receipt.Failed) && (!isTie(c.Name) || c.Result != receipt.Passed)
		}),
		Warnings: slices.DeleteFunc(slices.Clone(p.result.Warnings), func(w receipt.Warning) bool { return w.Code != warnFalseClaim }),
	}
	switch {
	case len(p.result.Checks)+len(p.result.Warnings) == 0:
		return
	case p.doubted:
		p.result.Lack(verify.CheckPayload, "", errors.New("it could not be checked in its bundle or local log; see the report on that"), nil)
	case signature.Result == receipt.Passed:
		p.result.Checks = append(p.result.Checks, signature)
	default:
		p.result.Pass(verify.CheckPayload, "it is valid in its bundle or local log")
	}
	if f := p.finding(concluded(p.result)); f.Verdict == receipt.Invalid {
		r.report(f)
	} else {
		r.problem(r.Out.Finding(f))
	}
}

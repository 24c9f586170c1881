package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/evidence/chain"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Link is the judgement of one receipt of a chain, and where it was.
type Link struct {
	File string `json:"file"`
	Line int    `json:"line,omitzero"`
	agentreceipt.ReceiptResult
}

// A Chain is the judgement of all that the files have of one chain.
type Chain struct {
	// File holds its first receipt.
	File string
	// Listed says that some of it was in a list of receipts, and Implied that all
	// of it was in bundles or local logs, and nothing was asked of it.
	Listed, Implied bool
	// Repeats counts the copies of receipts beyond the first.
	Repeats int
	agentreceipt.ChainResult
}

// A trail is a chain while it is judged. The walk applies the format's rules;
// the trail adds what only a set of files can show: forks, and what is missing.
type trail struct {
	*heldChain
	run  *run
	walk agentreceipt.Walk
	// alone says that it is one receipt, which need not show the others.
	alone bool

	found Chain
	// last is the sequence taken last, and lastExcerpt says that only excerpts had it.
	last        int64
	lastExcerpt bool
	// heldAt is the sequence at which the walk is sure to know the chain's key.
	heldAt     int64
	firstBreak *agentreceipt.Break
	// namesakes is set once the receipts turn out to be of several chains, and
	// rotated once one of them has changed its key.
	namesakes error
	rotated   bool
	// falseClaim is the first thing that it is excused for saying of another signer.
	falseClaim string
	// missing counts the receipts whose absence is excused.
	missing int64
	// These say that some receipt is in no container, has no log receipt, or both.
	unvouched, unlogged, unproven bool
	// worst is the worst verdict that has been reported of a piece.
	worst      receipt.Verdict
	delegating map[string]receipt.Summary
	// The comparison with a log needs these.
	hashes   []string
	nextKeys []*identity.PublicKey
}

func (r *run) newTrail(c *heldChain) *trail {
	return &trail{heldChain: c, run: r, alone: r.isAlone(c), worst: receipt.Valid}
}

// Claims implements [chain.Member].
func (p *piece) Claims() *receipt.Summary {
	if s := p.result.Receipt; s != nil && s.Chain != nil {
		return s
	}
	return nil
}

// Check implements [chain.Member], for a piece that has been verified with that
// key. It leaves out what the chain as a whole answers.
func (p *piece) Check(key *identity.PublicKey) (receipt.Report, error) {
	report := p.result.Report
	if p.vouched && key != nil && p.sequence == p.trail.heldAt && p.trail.namesakes == nil && len(report.Signatures) > 0 && !key.Equal(report.Signatures[0].Key) {
		report = receipt.Report{}
		report.Fail(receipt.CheckSignature, agentreceipt.CodeInvalidSignature, fmt.Errorf("the chain was rotated to %s, but another key signed this", key.DID()))
	}
	report.Checks = slices.DeleteFunc(slices.Clone(report.Checks), func(c receipt.Check) bool {
		moot := c.Name == verify.CheckInclusion || c.Name == agentreceipt.CheckChain || c.Name == agentreceipt.CheckDelegation || isTie(c.Name) && c.Result != receipt.Passed
		return moot && c.Result != receipt.Failed && !c.Required
	})
	return report, nil
}

// take judges the pieces that claim the chain's next sequence.
func (t *trail) take(here, next []*piece) {
	for _, p := range here {
		t.checkSignature(p)
	}
	if !slices.ContainsFunc(here, belongs) {
		for _, p := range here {
			t.reportPiece(p, false, false)
		}
		return
	}
	t.namesakes = cmp.Or(t.namesakes, findNamesakes(here))
	place, _ := chain.Take(&t.walk, here, next) // a piece's Check has no error
	line, link := here[place.Line], place.Result
	vouched := !slices.ContainsFunc(here, func(p *piece) bool { return !p.vouched })
	excerpt := vouched && slices.ContainsFunc(here, isExcerpt)
	link.Break = t.judgeGap(line, link.Break, vouched, excerpt)
	if b := link.Break; t.namesakes != nil && b != nil && (b.Cause == agentreceipt.CauseHashLink || b.Cause == agentreceipt.CauseAfterTerminal) {
		link.Break = nil // the line may have gone from one chain to another
	}
	logged, copies := false, 0
	for i, p := range here {
		switch s := p.Claims(); {
		case s == nil || link.Summary == nil:
		case s.Hash == link.Summary.Hash:
			logged, copies = logged || p.logged(), copies+1
		case link.Break == nil && forks(place.Reports[place.Line], place.Reports[i]) && (t.namesakes == nil || !otherKeys(line, p)):
			link.Break = &agentreceipt.Break{Index: link.Index, Cause: api.CauseFork, Detail: fmt.Sprintf("the chain is forked: %s and %s are different receipts with sequence %d", line.where(), p.where(), p.sequence)}
		}
	}
	t.found.File, t.found.Repeats = cmp.Or(t.found.File, line.Path), t.found.Repeats+max(0, copies-1)
	t.firstBreak, t.unvouched = cmp.Or(t.firstBreak, link.Break), t.unvouched || !vouched
	t.last, t.lastExcerpt = line.sequence, excerpt
	t.unlogged, t.unproven = t.unlogged || !logged, t.unproven || !logged && !vouched
	if t.heldAt == line.sequence || link.Report.Check(agentreceipt.CheckKeyRotation).Result == receipt.Passed {
		t.heldAt = line.sequence + 1
	}
	t.remember(link.Summary)
	if i := slices.IndexFunc(here, func(p *piece) bool { return p.listed }); i >= 0 {
		at := here[i]
		if line.listed {
			at = line
		}
		t.run.Out.Link(Link{at.Path, at.Line, link})
	}
	verdict := line.result.Verdict
	for _, p := range here {
		same := p.Claims() != nil && link.Summary != nil && p.Claims().Hash == link.Summary.Hash
		covered := p == line || p.result.Verdict == receipt.Valid || same && verdict == receipt.Unverified && p.result.Verdict == verdict
		t.reportPiece(p, covered, same && logged)
	}
}

// belongs is false of a forgery in a file of its own. Anyone can make one, so it
// says nothing of the chain. In a list, it breaks the chain where it stands.
func belongs(p *piece) bool {
	return p.listed || p.vouched || p.result.Check(receipt.CheckSignature).Result != receipt.Failed
}

func (p *piece) where() string {
	f := p.finding(nil)
	return Place(f.File, f.Line)
}

// forks reports whether another receipt counts as much as the one on the line. A
// forgery does not: anyone can make one.
func forks(line, other receipt.Report) bool {
	result := other.Check(receipt.CheckSignature).Result
	return result != receipt.Failed && result == line.Check(receipt.CheckSignature).Result
}

func (t *trail) remember(s *receipt.Summary) {
	if s == nil {
		return
	}
	if _, known := t.delegating[s.ID]; t.run.delegating[s.ID] && !known {
		if t.delegating == nil {
			t.delegating = map[string]receipt.Summary{}
		}
		t.delegating[s.ID] = *s
	}
	if t.run.Log != nil {
		if t.hashes = append(t.hashes, s.Hash); s.Chain.NextKey != nil {
			t.nextKeys = append(t.nextKeys, s.Chain.NextKey)
		}
	}
}

// reportPiece tells of a piece that is a file by itself, or that the chain's
// report does not cover. So every document is counted in some verdict.
func (t *trail) reportPiece(p *piece, covered, logged bool) {
	r := t.run
	if p.vouched && p.Err == nil || p.listed && covered {
		r.saw(p.result)
		return
	}
	if !p.listed {
		p.checkBare(logged)
	}
	if !t.alone {
		p.result.Checks = slices.DeleteFunc(p.result.Checks, func(c receipt.Check) bool {
			return c.Name == agentreceipt.CheckChain || c.Name == agentreceipt.CheckDelegation
		})
	}
	r.report(p.finding(concluded(p.result)))
	if worse(p.result.Verdict, t.worst) {
		t.worst = p.result.Verdict
	}
}

func worse(a, b receipt.Verdict) bool {
	order := []receipt.Verdict{receipt.Valid, receipt.Unverified, receipt.Invalid}
	return slices.Index(order, a) > slices.Index(order, b)
}

// end sums the chain up, and tells of it unless its one receipt has said it all.
func (t *trail) end(ctx context.Context) {
	r, result := t.run, t.result()
	report := &result.Report
	if t.namesakes == nil {
		t.checkDelegation(&result)
	}
	if t.falseClaim != "" {
		report.Warn(warnFalseClaim, "%s", t.falseClaim)
	}
	if !t.listed && report.Check(receipt.CheckSignature).Required {
		doubt(report)
	}
	t.outcome = &chainOutcome{whole: t.missing == 0 && !t.alone && t.unvouched, delegating: t.delegating}
	if fault := report.Fault(); fault != nil {
		t.outcome.fault = new(*fault)
	}
	switch {
	case r.forChild, t.namesakes != nil && r.Log != nil:
	case r.Log != nil:
		r.compareWithLog(ctx, &result, t.hashes, t.nextKeys)
	case report.Check(verify.CheckInclusion).Name != "": // a piece's fault
	case r.Options.Trust == nil:
		report.Skip(verify.CheckInclusion, "no log is trusted, so nothing shows that the receipts were logged", &receipt.Need{Input: "trust"})
	case t.unproven:
		report.Fail(verify.CheckInclusion, "", errors.New("bare receipts carry no log receipts; name their proofs too, or add --url to compare the chain with the log"))
	case t.unlogged:
		report.Skip(verify.CheckInclusion, "for the receipts in a local log, see the report on its seals", nil)
	default:
		report.Pass(verify.CheckInclusion, "each receipt is proven to be in the log")
	}
	if result.Length == 0 {
		return // there were only forgeries
	}
	verdict := report.Verdict()
	news := t.listed || worse(verdict, t.worst)
	if news {
		r.verdicts[verdict]++
	}
	if delegation := report.Check(agentreceipt.CheckDelegation); news || !t.alone || delegation.Result == receipt.Passed || t.falseClaim != "" {
		t.found.Listed, t.found.Implied, t.found.ChainResult = t.listed, !t.unvouched && !r.wantsChain() && t.falseClaim == "", result
		r.problem(r.Out.Chain(t.found))
	}
}

// result is the walk's, but for the gaps that were excused and the forks that it
// could not see.
func (t *trail) result() agentreceipt.ChainResult {
	expect := t.run.Expect
	if t.namesakes != nil {
		expect = agentreceipt.Expect{} // there is no one end to hold it against
	}
	result := t.walk.Result(expect)
	if result.Break != t.firstBreak {
		var restated receipt.Report
		if result.Break = t.firstBreak; result.Break != nil {
			restated.Fail(agentreceipt.CheckChain, "", fmt.Errorf("broken at index %d: %s", result.Break.Index, result.Break.Detail))
		} else {
			restated.Skip(agentreceipt.CheckChain, fmt.Sprintf("those here agree, but %d of the first %d receipts are not here", t.missing, t.last), nil)
		}
		*checkOf(&result.Report, agentreceipt.CheckChain) = restated.Checks[0]
	}
	if t.namesakes != nil && result.Break == nil {
		*checkOf(&result.Report, agentreceipt.CheckChain) = receipt.Check{Name: agentreceipt.CheckChain, Result: receipt.NotChecked, Required: true, Detail: t.namesakes.Error()}
	}
	if b := result.Break; b != nil && b.Cause == agentreceipt.CauseSequence && !t.run.wantsWhole() {
		checkOf(&result.Report, agentreceipt.CheckChain).Detail += "; if only part of the chain is meant to be here, add --allow-gaps"
	}
	if t.damage != nil {
		result.Report.Fail(verify.CheckDecode, "", t.damage)
	}
	return result
}

// checkOf returns the last check of a name, which must be there.
func checkOf(report *receipt.Report, name string) *receipt.Check {
	for i := len(report.Checks) - 1; ; i-- {
		if report.Checks[i].Name == name {
			return &report.Checks[i]
		}
	}
}

// doubt is for files that only their unverified claims have brought together.
// That they disagree proves nothing against any of them.
func doubt(report *receipt.Report) {
	for i, c := range report.Checks {
		if c.Result == receipt.Failed && (c.Name == agentreceipt.CheckChain || c.Name == agentreceipt.CheckDelegation) {
			report.Checks[i].Result, report.Checks[i].Required, report.Checks[i].Detail = receipt.NotChecked, true, "if the receipts are genuine: "+c.Detail
		}
	}
}

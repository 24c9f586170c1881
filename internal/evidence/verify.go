package evidence

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/verify"
)

// A Verifier says how evidence is to be judged.
type Verifier struct {
	Options verify.Options
	// LogKeys, if set, are the keys that Options.Trust was made from.
	LogKeys []*identity.PublicKey
	// Parent is the path of the chain that delegated those being verified.
	Parent string
	Expect agentreceipt.Expect
	// AllowGaps says that the files may hold only parts of their chains.
	AllowGaps bool
	// Content, Input and Output name files that the evidence must commit to.
	Content, Input, Output string
	// Log, if set, returns the log that chains are compared with.
	Log func() (*client.Client, error)
	Out Reporter
}

// A Reporter is told what a Verifier finds: first of bundles, local logs and
// forks, and then of the rest in the order of the files, but chain by chain.
type Reporter interface {
	Skipped(path, why string)
	// Finding may be called between the Links of a chain.
	Finding(Finding) error
	// Link is called for each receipt of a chain that is in a list, and then Chain.
	Link(Link)
	Chain(Chain) error
	// Entry is called for each entry of a bundle, and then Bundle.
	Entry(Finding) error
	Bundle(file string, r *export.Result) error
	Fork(Fork) error
	LocalLog(file string, r *locallog.Result) error
}

// A Tally counts the pieces of evidence by their verdicts. A chain that spans
// pieces counts only if it is worse than they are.
type Tally map[receipt.Verdict]int

// A Finding is the result for one statement or receipt, and where it was.
type Finding struct {
	File string `json:"file"`
	Line int    `json:"line,omitzero"`
	Kind string `json:"kind"`
	*verify.Result
}

const statementKind, receiptKind = "statement", "receipt"

// A run reads all the files, and only then judges what they hold. So no order or
// split of the same receipts can change the verdict.
type run struct {
	*Verifier
	gathering
	ties *ties
	// parents is the run over Verifier.Parent, and forChild is set in that.
	parents  *run
	forChild bool
	// parentFault is what that run found wrong outside its chains.
	parentFault *receipt.Check

	verdicts Tally
	problems []error
	// seen holds the IDs for which a response was given and a receipt turned up.
	seen map[string]bool
	// met holds the formats that turned up, statementKind for a statement outside
	// any container, and verify.CheckProbe if the probe was found to fit one.
	met map[string]bool
	// logged holds the digests of the receipts, of no chain, that a trusted log has.
	logged map[string]bool
}

func newRun(v *Verifier) *run {
	return &run{Verifier: v, gathering: newGathering(), ties: new(ties), verdicts: Tally{}, seen: map[string]bool{}, met: map[string]bool{}, logged: map[string]bool{}}
}

// Run verifies what is at the paths. An error tells of what could not be read or used.
func (v *Verifier) Run(ctx context.Context, paths []string) (_ Tally, err error) {
	r := newRun(v)
	defer r.shelf.close()
	if r.ties, err = newTies(v); err != nil {
		return nil, err
	}
	r.gather(ctx, paths)
	if v.Parent != "" {
		if err := r.readParents(ctx); err != nil {
			return nil, err
		}
	}
	if r.judge(ctx); ctx.Err() != nil {
		return nil, ctx.Err()
	}
	for _, f := range r.ties.unmatched() {
		r.report(f)
	}
	for _, id := range slices.Sorted(maps.Keys(v.Options.Responses)) {
		if !r.seen[id] {
			r.problem(fmt.Errorf("--response: no receipt has the ID %s", id))
		}
	}
	if r.verdicts[receipt.Invalid] == 0 && r.problems == nil {
		r.unused()
	}
	return r.verdicts, errors.Join(r.problems...)
}

func (r *run) problem(err error) {
	if err != nil {
		r.problems = append(r.problems, err)
	}
}

// unused finds any check that was asked for and that no file was open to, so
// that success never rests on a flag that was ignored.
func (r *run) unused() {
	o := r.Options
	if len(r.verdicts) == 0 {
		r.problem(errNothing)
		return
	}
	if r.wantsChain() && len(r.chains) == 0 {
		r.problem(errors.New("--parent, --require-terminal, --expect-length, --expect-final-hash and --url apply to chains of Agent Receipts, and none was given"))
	}
	if !r.met[statementKind] && !r.met[verify.CheckProbe] && o.ProbeDigest != "" {
		r.problem(errors.New("--probe-digest: probes apply to statements, and none was given"))
	}
	if !r.met[statementKind] && (o.Proof != nil || len(o.LogReceipts) > 0) {
		r.problem(errors.New("--proof and --log-receipt apply to statements in files of their own, and none was given"))
	}
	if !r.met[sep2787.ReceiptName] && (o.Attestation != nil || !r.met[sep2787.AttestationName] && (o.Result != nil || o.RefContent != nil)) {
		r.problem(errors.New("--attestation, --result and --ref-content apply to SEP-2787 receipts, and none was given"))
	}
}

// wantsWhole reports whether what is asked can be said only of a whole chain.
func (v *Verifier) wantsWhole() bool { return v.Expect != agentreceipt.Expect{} || v.Log != nil }

func (v *Verifier) wantsChain() bool { return v.Parent != "" || v.wantsWhole() }

// verify runs the one verifier on a document.
func (d Document) verify(opts verify.Options) *verify.Result {
	if d.statement {
		return verify.Statement(d.Data, opts)
	}
	return verify.Receipt(d.Data, opts)
}

func (d Document) finding(result *verify.Result) Finding {
	f := Finding{File: d.Path, Kind: receiptKind, Result: result}
	if d.listed {
		f.Line = d.Line
	}
	if d.statement {
		f.Kind = statementKind
	}
	return f
}

// unread is the result for a document that could not be had.
func unread(err error) *verify.Result {
	result := new(verify.Result)
	if IsBad(err) {
		result.Fail(verify.CheckDecode, "", err)
	} else {
		result.Lack(verify.CheckDecode, "", err, nil)
	}
	return concluded(result)
}

func concluded(result *verify.Result) *verify.Result {
	result.Verdict = result.Report.Verdict()
	return result
}

// report counts a finding, and tells of it.
func (r *run) report(f Finding) {
	r.saw(f.Result)
	r.met[f.Kind] = true
	r.verdicts[f.Verdict]++
	r.problem(r.Out.Finding(f))
}

func (r *run) saw(result *verify.Result) {
	if r.ties.saw(result); passed(result, verify.CheckProbe) {
		r.met[verify.CheckProbe] = true
	}
	if s := result.Receipt; s != nil {
		if r.met[s.Format] = true; r.Options.Responses[s.ID] != nil {
			r.seen[s.ID] = true
		}
	}
}

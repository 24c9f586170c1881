package evidence

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Verifier is one run over some files.
type Verifier struct {
	Options verify.Options
	// LogKey, if set, is the key that Options.Trust was made from.
	LogKey *identity.PublicKey
	// Parent names a file with the chain that delegated those being verified.
	Parent string
	Expect agentreceipt.Expect
	// Log, if set, returns the log that chains are compared with.
	Log func() (*client.Client, error)
	Out Reporter

	verdicts Tally
	// seen holds the IDs for which a response was given and a receipt turned up.
	seen map[string]bool
	// met holds the formats that turned up, and statementKind.
	met map[string]bool
}

// A Reporter is told what a Verifier finds, in the order of the files.
type Reporter interface {
	Finding(Finding) error
	// Link is called for each receipt of a chain, and then Chain.
	Link(file string, r agentreceipt.ReceiptResult)
	Chain(file string, r agentreceipt.ChainResult) error
	// Entry is called for each entry of a bundle, and then Bundle.
	Entry(Finding) error
	Bundle(file string, r *export.Result) error
	Fork(Fork) error
	LocalLog(file string, r *locallog.Result) error
}

// A Tally counts the pieces of evidence by their verdicts.
type Tally map[receipt.Verdict]int

// A Finding is the result for one statement or receipt, and where it was.
type Finding struct {
	File string `json:"file"`
	Line int    `json:"line,omitzero"`
	Kind string `json:"kind"`
	*verify.Result
}

const statementKind = "statement"

// A task is verified on any core. What it returns then runs in order, to print.
type task func() func() error

func inOrder(f func() error) task { return func() func() error { return f } }

// Run verifies the files. An error tells of what could not be read or used.
func (v *Verifier) Run(ctx context.Context, paths []string) (_ Tally, problems error) {
	v.verdicts, v.seen, v.met = Tally{}, map[string]bool{}, map[string]bool{}
	tasks := func(yield func(task) bool) {
		for f, err := range input.Files(paths) {
			if err != nil && !yield(inOrder(func() error { return err })) || err == nil && !v.fileTasks(ctx, f, yield) {
				return
			}
		}
	}
	for finish := range parallel.Map(tasks, 0, func(t task) func() error { return t() }) {
		if problems = errors.Join(problems, finish()); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	for _, id := range slices.Sorted(maps.Keys(v.Options.Responses)) {
		if !v.seen[id] {
			problems = errors.Join(problems, fmt.Errorf("--response: no receipt has the ID %s", id))
		}
	}
	if v.verdicts[receipt.Invalid] == 0 && problems == nil {
		problems = v.unused()
	}
	return v.verdicts, problems
}

// unused fails for a check that was asked for and that no file was open to, so
// that success never rests on a flag that was ignored.
func (v *Verifier) unused() (err error) {
	o := v.Options
	if !v.met[statementKind] && (o.ProbeDigest != "" || o.Proof != nil || len(o.LogReceipts) > 0) {
		err = errors.New("--probe-digest, --proof and --log-receipt apply to statements, and none was given")
	}
	if !v.met[sep2787.ReceiptName] && (o.Attestation != nil || !v.met[sep2787.AttestationName] && (o.Result != nil || o.RefContent != nil)) {
		err = errors.Join(err, errors.New("--attestation, --result and --ref-content apply to SEP-2787 receipts, and none was given"))
	}
	return err
}

func (v *Verifier) fileTasks(ctx context.Context, f *input.File, yield func(task) bool) bool {
	whole := func(check wholeCheck) bool {
		return yield(inOrder(func() error {
			defer f.Close()
			verdict, err := check(ctx, f)
			if err != nil {
				return fmt.Errorf("%s: %w", f.Path, err)
			}
			v.verdicts[verdict]++
			return nil
		}))
	}
	format, several := "", false
	if !scitt.IsMessage(f.Head) {
		if check := v.container(f.Head); check != nil {
			return whole(func(ctx context.Context, f *input.File) (receipt.Verdict, error) {
				v.met[statementKind] = true // each kind takes the options that it needs
				return check(ctx, f)
			})
		}
		if format, several = formatIn(f); format == agentreceipt.Name && (several || v.wantsChain()) {
			return whole(v.chain)
		}
	}
	defer f.Close()
	if v.wantsChain() {
		return yield(inOrder(func() error {
			return fmt.Errorf("%s is not a chain of Agent Receipts, so --parent, --require-terminal, --expect-length, --expect-final-hash and --url do not apply", f.Path)
		}))
	}
	if format == "" {
		data, err := f.Bytes()
		return yield(v.task(f.Path, input.Document{Data: data, Err: err}))
	}
	for doc := range input.Documents(f) {
		if !several {
			doc.Line = 0
		}
		if !yield(v.task(f.Path, doc)) {
			return false
		}
	}
	return true
}

func (v *Verifier) wantsChain() bool {
	return v.Parent != "" || v.Expect != agentreceipt.Expect{} || v.Log != nil
}

// task verifies one statement or one receipt.
func (v *Verifier) task(path string, doc input.Document) task {
	return func() func() error {
		finding := Finding{File: path, Line: doc.Line, Kind: "receipt"}
		_, notCOSE := scitt.ParseMessage(doc.Data[:min(len(doc.Data), 64)])
		switch {
		case errors.Is(doc.Err, input.ErrMalformed):
			finding.Result = &verify.Result{Verdict: receipt.Invalid}
			finding.Fail(verify.CheckDecode, "", doc.Err)
		case doc.Err != nil:
			return func() error { return doc.Err }
		case doc.Line > 0 || errors.Is(notCOSE, scitt.ErrBareJSON):
			finding.Result = verify.Receipt(doc.Data, v.Options)
		default:
			finding.Kind, finding.Result = statementKind, verify.Statement(doc.Data, v.Options)
		}
		return func() error {
			v.saw(finding.Receipt)
			v.met[finding.Kind] = true
			v.verdicts[finding.Verdict]++
			return v.Out.Finding(finding)
		}
	}
}

func (v *Verifier) saw(s *receipt.Summary) {
	if s == nil {
		return
	}
	if v.met[s.Format] = true; v.Options.Responses[s.ID] != nil {
		v.seen[s.ID] = true
	}
}

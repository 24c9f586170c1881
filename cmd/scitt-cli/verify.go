package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE...",
		Short: "Check any evidence, offline",
		Long: `Check any evidence: a statement, a receipt of any format, a file of receipts, a
chain, an exported bundle, a local log's proof, or the evidence of a fork. What
a FILE is follows from its content; it may also be a directory, or -.

No network is used unless --resolve-web or --url asks for it. Each check is
reported as passed, failed or not checked.`,
		Example: `  scitt-cli verify --trust trust.json receipt.scitt
  scitt-cli verify --key did:agent:planner=planner.pub --require-terminal chain.jsonl`,
		Args: cli.Args(1, -1),
	}
	v := &verifier{flags: newVerifyFlags(cmd), verdicts: map[receipt.Verdict]int{}, seen: map[string]bool{}, met: map[string]bool{}}
	cmd.Flags().BoolVar(&v.asJSON, "json", false, "print JSON, one value to a line")
	cmd.Flags().BoolVarP(&v.quiet, "quiet", "q", false, "print only what is not valid, and the totals")
	v.conn = credentialFlags(cmd)
	cmd.Flags().StringVar(&v.conn.url, "url", "", "compare a chain with what the log at `URL` holds")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if v.opts, err = v.flags.options(cmd.Context()); err != nil {
			return err
		}
		v.conn.trust = v.flags.trust
		out := bufio.NewWriter(cmd.OutOrStdout())
		v.out = out
		err = v.run(cmd.Context(), args)
		return errors.Join(out.Flush(), err)
	}
	return cmd
}

// A verifier is one run of verify.
type verifier struct {
	flags         *verifyFlags
	opts          verify.Options
	conn          *connection
	out           io.Writer
	asJSON, quiet bool

	verdicts map[receipt.Verdict]int
	// seen holds the IDs for which --response was given and a receipt turned up.
	seen map[string]bool
	// met holds the formats that turned up, and statementKind.
	met map[string]bool
}

const statementKind = "statement"

// An evidenceKind is a kind of file that is verified as a whole.
type evidenceKind struct {
	recognise func(head []byte) bool
	// verify prints its findings. An error means that it could not check.
	verify func(ctx context.Context, v *verifier, f *input.File) (receipt.Verdict, error)
}

// A task is verified on any core. What it returns then runs in order, to print.
type task func() func() error

func inOrder(f func() error) task { return func() func() error { return f } }

func (v *verifier) run(ctx context.Context, paths []string) error {
	var problems error
	for finish := range parallel.Map(v.tasks(ctx, paths), 0, func(t task) func() error { return t() }) {
		if problems = errors.Join(problems, finish()); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	for _, id := range slices.Sorted(maps.Keys(v.opts.Responses)) {
		if !v.seen[id] {
			problems = errors.Join(problems, fmt.Errorf("--response: no receipt has the ID %s", id))
		}
	}
	valid, invalid, unverified := v.verdicts[receipt.Valid], v.verdicts[receipt.Invalid], v.verdicts[receipt.Unverified]
	if invalid == 0 && problems == nil {
		problems = v.flags.unused(v.met)
	}
	if !v.asJSON && (valid+invalid+unverified > 1 || v.quiet) {
		cli.Linef(v.out, "%d valid, %d invalid, %d could not be checked", valid, invalid, unverified)
	}
	switch {
	case invalid > 0 && problems != nil:
		return cli.Bad(problems)
	case invalid > 0:
		return cli.Exit(cli.ExitBad)
	case unverified > 0 && problems == nil:
		return cli.Exit(cli.ExitUnchecked)
	}
	return problems
}

func (v *verifier) tasks(ctx context.Context, paths []string) iter.Seq[task] {
	return func(yield func(task) bool) {
		for path, err := range input.Paths(paths) {
			var f *input.File
			if err == nil {
				f, err = input.Open(path)
			}
			if err != nil && !yield(inOrder(func() error { return err })) || err == nil && !v.fileTasks(ctx, f, yield) {
				return
			}
		}
	}
}

func (v *verifier) fileTasks(ctx context.Context, f *input.File, yield func(task) bool) bool {
	whole := func(check func(context.Context, *verifier, *input.File) (receipt.Verdict, error)) bool {
		return yield(inOrder(func() error {
			defer f.Close()
			verdict, err := check(ctx, v, f)
			if err != nil {
				return fmt.Errorf("%s: %w", f.Path, err)
			}
			v.verdicts[verdict]++
			return nil
		}))
	}
	format, several := "", false
	if !scitt.IsMessage(f.Head) {
		for _, kind := range []evidenceKind{bundleEvidence(), forkEvidence(), localEvidence()} {
			if kind.recognise(f.Head) {
				return whole(func(ctx context.Context, v *verifier, f *input.File) (receipt.Verdict, error) {
					v.met[statementKind] = true // each kind takes the flags that it needs
					return kind.verify(ctx, v, f)
				})
			}
		}
		if format, several = f.Format(); format == agentreceipt.Name && (several || v.wantsChain()) {
			return whole(verifyChain)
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

func (v *verifier) wantsChain() bool {
	return v.flags.parent != "" || v.flags.expect != agentreceipt.Expect{} || v.conn.url != ""
}

// task verifies one statement or one receipt.
func (v *verifier) task(path string, doc input.Document) task {
	return func() func() error {
		finding := finding{File: path, Line: doc.Line, Kind: "receipt"}
		_, notCOSE := scitt.ParseMessage(doc.Data[:min(len(doc.Data), 64)])
		switch {
		case errors.Is(doc.Err, input.ErrMalformed):
			finding.Result = &verify.Result{Verdict: receipt.Invalid}
			finding.Fail(verify.CheckDecode, "", doc.Err)
		case doc.Err != nil:
			return func() error { return doc.Err }
		case doc.Line > 0 || errors.Is(notCOSE, scitt.ErrBareJSON):
			finding.Result = verify.Receipt(doc.Data, v.opts)
		default:
			finding.Kind, finding.Result = statementKind, verify.Statement(doc.Data, v.opts)
		}
		return func() error {
			v.saw(finding.Receipt)
			v.met[finding.Kind] = true
			v.verdicts[finding.Verdict]++
			return v.print(finding)
		}
	}
}

func (v *verifier) saw(s *receipt.Summary) {
	if s == nil {
		return
	}
	if v.met[s.Format] = true; v.opts.Responses[s.ID] != nil {
		v.seen[s.ID] = true
	}
}

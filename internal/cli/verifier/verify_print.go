package verifier

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A printer writes what a verifier finds, for people or as JSON.
type printer struct {
	out           io.Writer
	asJSON, quiet bool
	chainProgress
}

func (p *printer) Finding(f evidence.Finding) error {
	switch {
	case p.quiet && f.Verdict == receipt.Valid:
		return nil
	case p.asJSON:
		return cli.JSON(p.out, f)
	}
	what := f.Kind
	if f.Receipt != nil {
		what = strings.TrimPrefix(f.Kind+" with ", "receipt with ") + f.Receipt.Format
	}
	cli.PrintVerdict(p.out, evidence.Place(f.File, f.Line), f.Verdict, what)
	table := cli.NewTable(p.out)
	if f.Issuer != "" {
		table.Field("  id", f.ID.String())
		table.Field("  issuer", f.Issuer)
		table.Field("  feed", f.Feed)
	}
	if f.Inclusion != nil {
		table.Field("  registered", cli.Time(f.Inclusion.Time))
	}
	if s := f.Receipt; s != nil {
		table.Field(map[bool]string{true: "  agent", false: "  claims to be from"}[f.Check(receipt.CheckSignature).Result == receipt.Passed], s.Signer)
		table.Field("  on behalf of", s.Principal)
		table.Field("  action", s.Action)
		table.Field("  status", s.Status)
		table.Field("  invocation", s.Invocation)
		table.Field("  time", cli.Time(s.Time))
		table.Field("  not signed", strings.Join(s.Unsigned, ", "))
		if s.Chain != nil {
			table.Field("  chain", fmt.Sprintf("number %d of %s (one receipt cannot confirm that)", s.Chain.Sequence, s.Chain.ID))
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return cli.PrintReport(p.out, f.Report)
}

// Entry prints only what is not plainly valid.
func (p *printer) Entry(f evidence.Finding) error {
	if f.Verdict == receipt.Valid && (len(f.Warnings) == 0 || p.asJSON) {
		return nil
	}
	return p.Finding(f)
}

func (p *printer) Bundle(file string, r *export.Result) error {
	switch {
	case p.quiet && r.Verdict == receipt.Valid:
		return nil
	case p.asJSON:
		return cli.JSON(p.out, struct {
			File string `json:"file"`
			Kind string `json:"kind"`
			*export.Result
		}{file, "bundle", r})
	}
	what := "bundle"
	if r.Checkpoint != nil {
		what += " of " + textfile.Count(r.Entries[receipt.Valid]+r.Entries[receipt.Invalid]+r.Entries[receipt.Unverified], "entry", "entries")
	}
	cli.PrintVerdict(p.out, file, r.Verdict, what)
	return cli.PrintReport(p.out, r.Report)
}

func (p *printer) Fork(f evidence.Fork) error {
	if p.asJSON {
		return cli.JSON(p.out, f)
	}
	cli.PrintVerdict(p.out, f.File, f.Verdict, "evidence of a fork")
	return cli.PrintReport(p.out, f.Report)
}

func (p *printer) LocalLog(file string, r *locallog.Result) error {
	if p.quiet && r.Verdict == receipt.Valid {
		return nil
	}
	return cli.PrintLocalLog(p.out, file, r, p.asJSON)
}

// A chainProgress is how far a chain's receipts are printed. For people, a run
// of like results is joined into one line.
type chainProgress struct {
	path        string
	started     bool
	first, last int
	run         string
	err         error
}

// writeJSON writes v, less its last drop bytes and any first skip.
func writeJSON[T any](p *printer, v T, skip, drop int) {
	var b bytes.Buffer
	if err := cli.JSON(&b, v); err != nil {
		p.err = err
		return
	}
	_, _ = p.out.Write(b.Bytes()[skip : b.Len()-drop]) // the buffer's Flush reports errors
}

func (p *printer) start() {
	if p.asJSON && !p.started {
		writeJSON(p, map[string]string{"file": p.path, "kind": "chain"}, 0, len("}\n"))
		fmt.Fprint(p.out, `,"receipts":[`)
	} else if p.asJSON {
		fmt.Fprint(p.out, ",")
	}
	p.started = true
}

func (p *printer) Link(file string, r agentreceipt.ReceiptResult) {
	p.path = file
	verdict := r.Report.Verdict()
	if p.quiet && verdict == receipt.Valid && r.Break == nil {
		p.endRun()
		return
	}
	if p.start(); p.asJSON {
		writeJSON(p, struct {
			Verdict receipt.Verdict `json:"verdict"`
			agentreceipt.ReceiptResult
		}{verdict, r}, 0, len("\n"))
		return
	}
	text := cli.Words(verdict)
	if r.Break != nil {
		text += "; the chain breaks here: " + r.Break.Detail
	}
	if text != p.run {
		p.endRun()
		p.run, p.first = text, r.Index
	}
	p.last = r.Index
}

func (p *printer) endRun() {
	if p.run != "" && p.first == p.last {
		cli.Linef(p.out, "%s: receipt %d: %s", p.path, p.first, p.run)
	} else if p.run != "" {
		cli.Linef(p.out, "%s: receipts %d to %d: %s", p.path, p.first, p.last, p.run)
	}
	p.run = ""
}

func (p *printer) Chain(file string, result agentreceipt.ChainResult) error {
	p.path = file
	defer func() { p.chainProgress = chainProgress{} }()
	verdict := result.Report.Verdict()
	if p.asJSON {
		if !p.started {
			p.start()
		}
		fmt.Fprint(p.out, "],")
		writeJSON(p, struct {
			Verdict receipt.Verdict `json:"verdict"`
			agentreceipt.ChainResult
		}{verdict, result}, len("{"), 0)
		return p.err
	}
	if p.endRun(); p.quiet && verdict == receipt.Valid {
		return nil
	}
	cli.PrintVerdict(p.out, p.path, verdict, "chain of "+textfile.Count(result.Length, "receipt", "receipts"))
	table := cli.NewTable(p.out)
	table.Field("  chain", result.ID)
	table.Field("  issuer", result.Issuer)
	table.Field("  termination", result.Status)
	table.Field("  final hash", result.FinalHash)
	return errors.Join(table.Flush(), cli.PrintReport(p.out, result.Report))
}

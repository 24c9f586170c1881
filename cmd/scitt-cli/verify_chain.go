package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/verify"
)

// texts yields the documents of a file, and leaves any error in *failed.
func texts(r io.Reader, failed *error) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for doc := range input.Documents(r) {
			if *failed = doc.Err; doc.Err != nil || !yield(doc.Data) {
				return
			}
		}
	}
}

// verifyChain prints as it goes, so that its memory does not grow with the chain.
func verifyChain(ctx context.Context, v *verifier, f *input.File) (receipt.Verdict, error) {
	var readErr, parentErr error
	printer := &chainPrinter{verifier: v, path: f.Path}
	opts := agentreceipt.ChainOptions{Options: v.opts.Options, Expect: v.flags.expect, Each: printer.receipt}
	if v.flags.parent != "" {
		parent, err := input.Open(v.flags.parent)
		if err != nil {
			return "", err
		}
		defer parent.Close()
		opts.Parent = texts(parent, &parentErr)
	}
	result := agentreceipt.VerifyChain(texts(f, &readErr), opts)
	if err := errors.Join(readErr, parentErr); errors.Is(err, input.ErrMalformed) {
		result.Report.Fail(verify.CheckDecode, "", err)
	} else if err != nil {
		result.Report.Lack(verify.CheckDecode, "", err, nil)
	}
	switch {
	case v.conn.url != "":
		v.compareWithLog(ctx, &result)
	case v.opts.Trust != nil:
		result.Report.Fail(verify.CheckInclusion, "", errors.New("bare receipts carry no log receipts; add --url to compare the chain with the log"))
	default:
		result.Report.Skip(verify.CheckInclusion, "bare receipts do not show that they were logged", nil)
	}
	return result.Report.Verdict(), printer.finish(result)
}

// A chainPrinter prints a result for each receipt. For people it joins a run of
// like results into one line.
type chainPrinter struct {
	*verifier
	path        string
	started     bool
	first, last int
	run         string
	err         error
}

// writeJSON writes v, less its last drop bytes and any first skip.
func writeJSON[T any](p *chainPrinter, v T, skip, drop int) {
	var b bytes.Buffer
	if err := cli.JSON(&b, v); err != nil {
		p.err = err
		return
	}
	_, _ = p.out.Write(b.Bytes()[skip : b.Len()-drop]) // the buffer's Flush reports errors
}

func (p *chainPrinter) start() {
	if p.asJSON && !p.started {
		writeJSON(p, map[string]string{"file": p.path, "kind": "chain"}, 0, len("}\n"))
		fmt.Fprint(p.out, `,"receipts":[`)
	} else if p.asJSON {
		fmt.Fprint(p.out, ",")
	}
	p.started = true
}

func (p *chainPrinter) receipt(r agentreceipt.ReceiptResult) {
	p.saw(r.Summary)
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
	text := words(verdict)
	if r.Break != nil {
		text += "; the chain breaks here: " + r.Break.Detail
	}
	if text != p.run {
		p.endRun()
		p.run, p.first = text, r.Index
	}
	p.last = r.Index
}

func (p *chainPrinter) endRun() {
	if p.run != "" && p.first == p.last {
		cli.Linef(p.out, "%s: receipt %d: %s", p.path, p.first, p.run)
	} else if p.run != "" {
		cli.Linef(p.out, "%s: receipts %d to %d: %s", p.path, p.first, p.last, p.run)
	}
	p.run = ""
}

func (p *chainPrinter) finish(result agentreceipt.ChainResult) error {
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
	printVerdict(p.out, p.path, verdict, "chain of "+textfile.Count(result.Length, "receipt", "receipts"))
	table := cli.NewTable(p.out)
	table.Field("  chain", result.ID)
	table.Field("  issuer", result.Issuer)
	table.Field("  termination", result.Status)
	table.Field("  final hash", result.FinalHash)
	return errors.Join(table.Flush(), printReport(p.out, result.Report))
}

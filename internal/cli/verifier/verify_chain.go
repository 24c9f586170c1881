package verifier

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A chainProgress is how far a chain's receipts are printed. For people, a run
// of like results is joined into one line.
type chainProgress struct {
	path        string
	started     bool
	first, last int
	run         string
	err         error
	// after holds the lines of JSON that must wait for the end of the chain's.
	after bytes.Buffer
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

func (p *printer) Link(r evidence.Link) {
	if r.File != p.path {
		p.endRun()
		p.path = r.File
	}
	verdict := r.Report.Verdict()
	if p.quiet && verdict == receipt.Valid && r.Break == nil {
		p.endRun()
		return
	}
	if p.start(); p.asJSON {
		writeJSON(p, struct {
			Verdict receipt.Verdict `json:"verdict"`
			evidence.Link
			Receipt *receipt.Summary `json:"receipt,omitempty"`
		}{verdict, r, r.Summary}, 0, len("\n"))
		return
	}
	text := cli.Words(verdict)
	if r.Break != nil {
		text += "; the chain breaks here: " + r.Break.Detail
	}
	if text != p.run || r.Index != p.last+1 {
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

func (p *printer) Chain(c evidence.Chain) error {
	defer func() { p.chainProgress = chainProgress{} }()
	p.endRun()
	result, verdict := c.ChainResult, c.Report.Verdict()
	// To a program, a bundle is one line unless something is wrong with it.
	if verdict == receipt.Valid && (p.quiet && (!p.asJSON || !c.Listed) || p.asJSON && c.Implied) {
		return nil
	}
	p.path = c.File
	if p.asJSON {
		if !p.started {
			p.start()
		}
		fmt.Fprint(p.out, "],")
		writeJSON(p, struct {
			Verdict receipt.Verdict `json:"verdict"`
			agentreceipt.ChainResult
			agent
			Chain   string `json:"chain,omitempty"`
			Repeats int    `json:"repeats,omitzero"`
		}{verdict, result, agentOf(result.Issuer, result.Report), result.ID, c.Repeats}, len("{"), 0)
		_, err := p.after.WriteTo(p.out)
		return cmp.Or(p.err, err)
	}
	cli.PrintVerdict(p.out, p.path, verdict, "chain of "+textfile.Count(result.Length, "receipt", "receipts"))
	table := cli.NewTable(p.out)
	table.Field("  chain", result.ID)
	table.Field("  issuer", result.Issuer)
	if c.Repeats > 0 {
		table.Field("  repeats, counted once", strconv.Itoa(c.Repeats))
	}
	table.Field("  termination", result.Status)
	table.Field("  final hash", result.FinalHash)
	return errors.Join(table.Flush(), cli.PrintReport(p.out, result.Report))
}

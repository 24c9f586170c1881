package verifier

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
)

// A printer writes what a verifier finds, for people or as JSON.
type printer struct {
	out           io.Writer
	asJSON, quiet bool
	skipped       evidence.Skipper
	chainProgress
}

func (p *printer) Skipped(path, why string) { p.skipped(path, why) }

// An agent is who signed a receipt, under the names that all commands use.
type agent struct {
	Verified string `json:"agent,omitempty"`
	Claimed  string `json:"claimed_agent,omitempty"`
}

func agentOf(signer string, report receipt.Report) agent {
	if report.Check(receipt.CheckSignature).Result == receipt.Passed {
		return agent{Verified: signer}
	}
	return agent{Claimed: signer}
}

func (p *printer) findingJSON(f evidence.Finding) error {
	line := struct {
		evidence.Finding
		agent
		Index        *uint64   `json:"index,omitempty"`
		RegisteredAt time.Time `json:"registered_at,omitzero"`
	}{Finding: f}
	if f.Receipt != nil {
		line.agent = agentOf(f.Receipt.Signer, f.Report)
	}
	if f.Inclusion != nil {
		line.Index, line.RegisteredAt = &f.Inclusion.Index, f.Inclusion.Time
	}
	if p.started { // a chain's line is not finished
		return cli.JSON(&p.after, line)
	}
	return cli.JSON(p.out, line)
}

func (p *printer) Finding(f evidence.Finding) error {
	switch {
	case p.quiet && f.Verdict == receipt.Valid:
		return nil
	case p.asJSON:
		return p.findingJSON(f)
	}
	p.endRun()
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
		signer := agentOf(s.Signer, f.Report)
		table.Field("  agent", signer.Verified)
		table.Field("  claims to be from", signer.Claimed)
		table.Field("  on behalf of", s.Principal)
		table.Field("  action", s.Action)
		table.Field("  status", s.Status)
		table.Field("  invocation", s.Invocation)
		table.Field("  time", cli.Time(s.Time))
		table.Field("  not signed", strings.Join(s.Unsigned, ", "))
		if s.Chain != nil {
			table.Field("  chain", fmt.Sprintf("number %d of %s, by its own account", s.Chain.Sequence, s.Chain.ID))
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

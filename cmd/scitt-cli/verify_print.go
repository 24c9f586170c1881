package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A finding is the result for one statement or receipt, and where it was.
type finding struct {
	File string `json:"file"`
	Line int    `json:"line,omitzero"`
	Kind string `json:"kind"`
	*verify.Result
}

// words turns a name from a report into words.
func words[S ~string](name S) string { return strings.ReplaceAll(string(name), "_", " ") }

// printVerdict prints the first line about a piece of evidence.
func printVerdict(w io.Writer, where string, verdict receipt.Verdict, what string) {
	cli.Linef(w, "%s: %s (%s)", where, strings.ToUpper(words(verdict)), what)
}

func (v *verifier) print(f finding) error {
	switch {
	case v.quiet && f.Verdict == receipt.Valid:
		return nil
	case v.asJSON:
		return cli.JSON(v.out, f)
	}
	what := f.Kind
	if f.Receipt != nil {
		what = strings.TrimPrefix(f.Kind+" with ", "receipt with ") + f.Receipt.Format
	}
	printVerdict(v.out, place(f.File, f.Line), f.Verdict, what)
	table := cli.NewTable(v.out)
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
	return printReport(v.out, f.Report)
}

// printReport prints checks and warnings, with the flag for whatever is missing.
func printReport(w io.Writer, report receipt.Report) error {
	table := cli.NewTable(w)
	for _, c := range report.Checks {
		result, detail := words(c.Result), c.Detail
		if c.Result == receipt.Failed || c.Required {
			result = strings.ToUpper(result)
		}
		if c.Code != "" {
			detail = c.Code + ": " + detail
		}
		if c.Needs != nil {
			detail += "; give " + flagFor(*c.Needs)
		}
		if errors.Is(c.Err, scitt.ErrUnknownLogKey) {
			detail += "; if the log has rotated its keys, update the trust file with scitt-cli trust"
		}
		table.Row("  "+result, words(c.Name), detail)
	}
	for _, warning := range report.Warnings {
		table.Row("  warning", words(warning.Code), warning.Detail)
	}
	return table.Flush()
}

func flagFor(need receipt.Need) string {
	switch need.Input {
	case "probe-digest":
		return "--probe-digest HEX"
	case "key", "secret", "response":
		flag := fmt.Sprintf("--%s %s=FILE", need.Input, cmp.Or(need.For, "ID"))
		if need.Input == "key" && strings.HasPrefix(need.For, "did:web:") {
			flag += " or --resolve-web"
		}
		return flag
	}
	return "--" + need.Input + " FILE"
}

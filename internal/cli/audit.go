package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Audit runs an audit for a command: it shows progress on errOut, prints the
// outcome on out, and returns the command's error.
func Audit(out, errOut io.Writer, asJSON bool, opts audit.Options, run func(audit.Options) (audit.Report, error)) error {
	progress := NewProgress(errOut, "checked")
	opts.Progress = func(done, total uint64) { progress.Update(done, float64(done)/float64(total)) }
	report, err := run(opts)
	progress.Clear()

	type outcome struct {
		OK      bool            `json:"ok"`
		Fault   *audit.Fault    `json:"fault,omitempty"`
		Verdict receipt.Verdict `json:"verdict"`
		*audit.Report
	}
	fault, faulty := errors.AsType[*audit.Fault](err)
	switch {
	case faulty && asJSON:
		return errors.Join(JSON(out, outcome{Fault: fault, Verdict: receipt.Invalid}), Exit(ExitBad))
	case faulty:
		Linef(out, "FAULT at %v", fault)
		return Exit(ExitBad)
	case errors.Is(err, scitt.ErrQuorum):
		return evidence.Bad(err)
	case err != nil:
		return err
	case asJSON && report.Denied:
		err = JSON(out, outcome{Verdict: receipt.Unverified, Report: &report})
	case asJSON:
		err = JSON(out, outcome{OK: true, Verdict: receipt.Valid, Report: &report})
	default:
		err = printAudit(out, report)
	}
	if err == nil && report.Denied {
		return errors.New("could not check the statements: the log refused to show them all\nhint: give a --token that has the scope read; with no credentials and no --state, only the tree is asked for")
	}
	return err
}

func printAudit(w io.Writer, r audit.Report) error {
	switch {
	case r.Denied:
		Linef(w, "COULD NOT CHECK, TREE ONLY: the tiles of %s lead to its signed head", r.Origin)
	case r.TreeOnly:
		Linef(w, "OK, TREE ONLY: the tiles of %s lead to its signed head", r.Origin)
	default:
		Linef(w, "OK: every entry of %s is as an honest log would have it", r.Origin)
	}
	table := NewTable(w)
	table.Field("  entries", fmt.Sprint(r.Size))
	table.Field("  root", r.Root.String())
	for _, count := range []struct {
		name string
		n    uint64
		note string
	}{
		{"resumed at", r.Resumed, "(earlier entries were checked by an earlier run)"},
		{"witnessed", r.Witnessed, "(by " + strings.Join(r.Witnesses, ", ") + ")"},
		{"heads", r.Heads, ""},
		{"policies", r.Policies, ""},
		{"key rotations", r.Rotations, ""},
		{"erased", r.Erased, "(each by a logged erasure; their admission cannot be repeated)"},
		{"repeats", r.Repeats, ""},
		{"flagged", r.Flagged, ""},
		{"unverified", r.Unverified, "(admitted as such by the policy)"},
		{"did:web", r.WebKeys, "(their keys are those that the log recorded, and rest on its word)"},
		{"warned of", r.Warned, "(their policy admits them, but today's guards would keep them out)"},
	} {
		if count.n > 0 {
			table.Field("  "+count.name, strings.TrimSpace(fmt.Sprint(count.n, " ", count.note)))
		}
	}
	for _, warning := range r.Warnings {
		table.Field("  warning", fmt.Sprintf("entry %d: %s", warning.Index, warning.Detail))
	}
	if r.TreeOnly {
		table.Field("  not checked", "statements, admission and listings, which need read access to all feeds (--token)")
	}
	return table.Flush()
}

package audit

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/scitt"
)

// Print runs an audit for a command: it shows progress on errOut, prints the
// outcome on out, and returns the command's error.
func Print(out, errOut io.Writer, asJSON bool, opts Options, audit func(Options) (Report, error)) error {
	progress := cli.NewProgress(errOut, "checked")
	opts.Progress = func(done, total uint64) { progress.Update(done, float64(done)/float64(total)) }
	report, err := audit(opts)
	progress.Clear()

	type outcome struct {
		OK    bool   `json:"ok"`
		Fault *Fault `json:"fault,omitempty"`
		*Report
	}
	fault, faulty := errors.AsType[*Fault](err)
	switch {
	case faulty && asJSON:
		return errors.Join(cli.JSON(out, outcome{Fault: fault}), cli.Exit(cli.ExitBad))
	case faulty:
		cli.Linef(out, "FAULT at %v", fault)
		return cli.Exit(cli.ExitBad)
	case errors.Is(err, scitt.ErrQuorum):
		return cli.Bad(err)
	case err != nil:
		return err
	case asJSON:
		return cli.JSON(out, outcome{OK: true, Report: &report})
	}
	return report.print(out)
}

func (r Report) print(w io.Writer) error {
	if r.TreeOnly {
		cli.Linef(w, "OK, TREE ONLY: the tiles of %s lead to its signed head", r.Origin)
	} else {
		cli.Linef(w, "OK: every entry of %s is as an honest log would have it", r.Origin)
	}
	table := cli.NewTable(w)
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
	} {
		if count.n > 0 {
			table.Field("  "+count.name, strings.TrimSpace(fmt.Sprint(count.n, " ", count.note)))
		}
	}
	if r.TreeOnly {
		table.Field("  not checked", "statements, admission and listings, which need read access to all feeds (--token)")
	}
	return table.Flush()
}

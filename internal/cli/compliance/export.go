package compliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export --out FILE",
		Short: "Save the entries that match filters, with their proofs or as a table",
		Long: `Save the entries that match filters. The name of the file gives its form:

  .zip     a bundle of statements and proofs, which verify checks offline
  .csv     a row for each entry, for a spreadsheet
  .jsonl   the receipts as they were logged, one to a line`,
		Example: `  scitt-cli export --feed acme/support-bot --out evidence.zip
  scitt-cli export --risk critical --since 30d --out critical.csv`,
		Args: cli.Args(0, 0),
	}
	var x export.Export
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	filterFlags(cmd, &x.Filter)
	out := cmd.Flags().String("out", "", "`FILE` to write, or -")
	as := cmd.Flags().String("as", "", "zip, csv or jsonl, if the file's name does not say")
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		form := strings.ToLower(cmp.Or(*as, strings.TrimPrefix(filepath.Ext(*out), ".")))
		if *out == "" || !slices.Contains([]string{"zip", "csv", "jsonl"}, form) {
			return errors.New("export needs a file to write, and its form\nhint: give --out a name that ends in .zip, .csv or .jsonl, or add --as")
		}
		newest, err := c.Checkpoint(cmd.Context())
		if err != nil {
			return err
		}
		readsAll, err := fetch.ReadsAll(cmd.Context(), c)
		if err != nil {
			return err
		}
		reader := fetch.NewReader(c)
		progress := cli.NewProgress(cmd.ErrOrStderr(), "exported")
		x.Source, x.Progress = reader, func(written int, index uint64) { progress.Update(uint64(written), float64(index)/float64(newest.Size)) }
		var tally export.Tally
		err = cli.SaveStream(cmd.OutOrStdout(), *out, func(w io.Writer) (err error) {
			switch form {
			case "csv":
				tally, err = x.CSV(cmd.Context(), w)
			case "jsonl":
				tally, err = x.JSONLines(cmd.Context(), w)
			default:
				tally, err = writeBundle(cmd.Context(), c, x, newest.Size, w)
			}
			return err
		})
		if progress.Clear(); err != nil {
			return err
		}
		if !readsAll && (x.Filter.Feed == "" || strings.HasSuffix(x.Filter.Feed, "*")) {
			cli.Linef(cmd.ErrOrStderr(), "warning: you may not read every feed, so entries in the others are left out")
		}
		if reader.Doubt != nil {
			cli.Linef(cmd.ErrOrStderr(), "warning: whether %s verified or flagged is taken from the log: %v", textfile.Count(reader.Unconfirmed, "entry is", "entries are"), reader.Doubt)
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, *out), struct {
				export.Tally
				Saved string `json:"saved"`
			}{tally, *out})
		}
		printTally(cli.Notes(cmd, *out), tally, *out, form)
		return nil
	})
}

// writeBundle anchors a bundle in a checkpoint of at least this size, so that it
// lacks nothing that was acknowledged before the command began.
func writeBundle(ctx context.Context, c *client.Client, x export.Export, size uint64, w io.Writer) (export.Tally, error) {
	checkpoint, err := fetch.CoveringCheckpoint(ctx, c, size)
	if err != nil {
		return export.Tally{}, err
	}
	rotations, err := c.KeyRotations(ctx)
	if err != nil {
		return export.Tally{}, err
	}
	tally, err := x.Bundle(ctx, w, export.Anchor{Checkpoint: checkpoint.Note, Rotations: rotations})
	switch {
	case errors.Is(err, export.ErrUnproven):
		err = evidence.Bad(err)
	case errors.Is(err, export.ErrTooMany):
		err = fmt.Errorf("%w\nhint: export one period at a time, with --since and --until", err)
	case err == nil && tally.Entries == 0:
		err = errors.New("no entry matches, and a bundle cannot prove that\nhint: try the filters with `scitt-cli query`, or list the feeds with `scitt-cli feeds`")
	}
	return tally, err
}

func printTally(w io.Writer, t export.Tally, path, form string) {
	cli.Linef(w, "Saved %s in %s", textfile.Count(t.Entries, "entry", "entries"), path)
	if t.NotReceipts > 0 {
		cli.Linef(w, "Left out, since they hold no receipt: %d", t.NotReceipts)
	}
	if t.Reflowed > 0 {
		cli.Linef(w, "Made into one line of UTF-8, which leaves signatures whole: %d. A .zip keeps every byte.", t.Reflowed)
	}
	if t.Unsigned > 0 {
		cli.Linef(w, "Invalid in this form, since only their statements were signed: %d. A .zip keeps the statements.", t.Unsigned)
	}
	if t.Withheld > 0 {
		cli.Linef(w, "Left out, since you may not read them or they are erased: %s. Whoever verifies it may need --key.",
			textfile.Count(t.Withheld, "policy or key rotation", "policies and key rotations"))
	}
	if form == "zip" {
		cli.Linef(w, "Note that %s.", export.Caveat)
	}
}

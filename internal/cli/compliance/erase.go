package compliance

import (
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence/erasure"
	"github.com/scittd/scittd/pkg/client"
)

func eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase --key FILE --reason TEXT {ID|INDEX... | FILTER...}",
		Short: "Remove the content of entries for good, and log why",
		Long: `Remove the content of entries for good. An entry that is named goes with every
other entry that holds the same receipt. With filters, as query takes them, the
entries that match go, and no others.

Each erasure is logged with its reason, so put nothing personal in that. Digests
stay, and so does every proof.

Erasure does not reach backups, write-ahead logs, or copies that others hold.`,
		Example: `  scitt-cli erase --subject user_8f14e45f --dry-run
  scitt-cli erase --key admin.pem --reason "request 2026-114" --subject user_8f14e45f
  scitt-cli erase --key admin.pem --reason "request 2026-115" 1041 1077`,
	}
	var x erasure.Eraser
	var filter api.Filter
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	filterFlags(cmd, &filter)
	keyPath := cmd.Flags().String("key", "", "`FILE` with an administrator's private key")
	cmd.Flags().StringVar(&x.Reason, "reason", "", "why, as `TEXT` that stays in the log")
	dryRun := cmd.Flags().Bool("dry-run", false, "list the entries, and erase nothing")
	cmd.Flags().BoolVar(&x.Only, "only", false, "do not look for other entries with the same receipt")
	return conn.Run(cmd, func(c *client.Client, args []string) (err error) {
		switch {
		case (len(args) == 0) == (filter == api.Filter{}):
			return errors.New("erase needs either entries or filters\nhint: see scitt-cli erase --help")
		case *dryRun:
		case *keyPath == "" || strings.TrimSpace(x.Reason) == "":
			return errors.New("erase needs --key and --reason\nhint: the first administrator's key is admin.pem in the log's key directory")
		default:
			if x.Administrator, err = cli.LoadSigner(*keyPath); err != nil {
				return err
			}
		}
		x.Client, x.Report = c, erasurePrinter(cmd.OutOrStdout(), *asJSON)
		x.Warn = func(text string) { cli.Linef(cmd.ErrOrStderr(), "warning: %s", text) }
		if len(args) > 0 {
			return x.Named(cmd.Context(), args)
		}
		matched, err := x.Matching(cmd.Context(), filter)
		if matched == 0 && err == nil {
			cli.Linef(cmd.ErrOrStderr(), "No entry matches, so there is nothing to erase.")
		}
		return err
	})
}

func erasurePrinter(w io.Writer, asJSON bool) func(erasure.Result) error {
	return func(r erasure.Result) error {
		switch {
		case asJSON:
			return cli.JSON(w, r)
		case r.Outcome == erasure.Erased:
			cli.Linef(w, "Erased entry %d of the feed %s; entry %d logs that", r.Index, r.Feed, r.ErasedBy)
		case r.Outcome == erasure.WouldErase:
			cli.Linef(w, "Would ask to erase entry %d of the feed %s", r.Index, r.Feed)
		default:
			cli.Linef(w, "Entry %s is erased already", r.ID)
		}
		return nil
	}
}

package compliance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase --key FILE --reason TEXT ID|INDEX...",
		Short: "Remove the content of entries for good, and log why",
		Long: `Remove the content of entries for good, with every other entry that holds the
same receipt. Each erasure is logged with its reason, so put nothing personal in
that. Digests stay, and so does every proof.

Erasure does not reach backups, write-ahead logs, or copies that others hold.`,
		Example: `  scitt-cli query --subject user_8f14e45f
  scitt-cli erase --key admin.pem --reason "request 2026-114" 1041 1077`,
		Args: cli.Args(1, -1),
	}
	e := &eraser{}
	conn := cli.ConnectionFlags(cmd)
	keyPath := cmd.Flags().String("key", "", "`FILE` with an administrator's private key")
	cmd.Flags().StringVar(&e.reason, "reason", "", "why, as `TEXT` that stays in the log")
	cmd.Flags().BoolVar(&e.dryRun, "dry-run", false, "list the entries and their copies, and erase nothing")
	cmd.Flags().BoolVar(&e.only, "only", false, "leave other entries with the same receipt")
	e.asJSON = cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if !e.dryRun && (*keyPath == "" || strings.TrimSpace(e.reason) == "") {
			return errors.New("erase needs --key and --reason\nhint: the first administrator's key is admin.pem in the log's key directory")
		}
		if !e.dryRun {
			if e.administrator, err = cli.LoadSigner(*keyPath); err != nil {
				return err
			}
		}
		if e.client, err = conn.Client(); err != nil {
			return err
		}
		// A slip in any argument stops the command before it does what cannot be undone.
		ids := make([]scitt.Hash, len(args))
		for i, arg := range args {
			if ids[i], err = fetch.EntryID(cmd.Context(), e.client, arg); err == nil {
				_, err = e.client.Lookup(cmd.Context(), ids[i])
			}
			if err != nil {
				return err
			}
		}
		e.out = cmd.OutOrStdout()
		for _, id := range ids {
			err = errors.Join(err, e.eraseAll(cmd.Context(), id))
		}
		return err
	}
	return cmd
}

// An eraser is one run of erase.
type eraser struct {
	client        *client.Client
	administrator *identity.Signer
	reason        string
	dryRun, only  bool
	asJSON        *bool
	out           io.Writer
}

// An erasure is what became of one entry.
type erasure struct {
	ID string `json:"id"`
	// Outcome is erased, already_erased or would_erase.
	Outcome string `json:"outcome"`
	Index   uint64 `json:"index,omitzero"`
	Feed    string `json:"feed,omitempty"`
	// ErasedBy is the index of the entry that logs the erasure.
	ErasedBy uint64 `json:"erased_by,omitzero"`
}

// eraseAll takes the named entry last, since the copies are found through it: an
// interrupted run can be run again.
func (e *eraser) eraseAll(ctx context.Context, id scitt.Hash) error {
	for {
		named, err := e.client.Entry(ctx, id)
		if client.HasStatus(err, http.StatusGone) {
			return e.print(erasure{ID: id.String(), Outcome: "already_erased"})
		}
		var copies api.Copies
		if err == nil && !e.only {
			copies, err = e.client.Copies(ctx, id)
		}
		for _, other := range copies.Entries {
			if err == nil && other.ID != named.ID {
				if err = e.erase(ctx, other); err != nil {
					err = fmt.Errorf("%w\nhint: it is a copy of entry %d, which is not erased; --only leaves copies alone", err, named.Index)
				}
			}
		}
		switch {
		case err != nil:
			return err
		case e.dryRun:
			return errors.Join(e.erase(ctx, named), partialError(copies.Partial))
		case copies.Partial == "":
			return e.erase(ctx, named)
		case len(copies.Entries) < 2:
			return partialError(copies.Partial)
		}
	}
}

func (e *eraser) erase(ctx context.Context, entry api.Entry) error {
	done := erasure{ID: entry.ID, Outcome: "would_erase", Index: entry.Index, Feed: entry.Feed}
	if e.dryRun {
		return e.print(done)
	}
	id, err := scitt.ParseHash(entry.ID)
	if err != nil {
		return err
	}
	logged, err := e.client.Erase(ctx, e.administrator, id, e.reason)
	if err != nil {
		return fmt.Errorf("entry %d: %w", entry.Index, err)
	}
	done.Outcome, done.ErasedBy = "erased", logged.Index
	return e.print(done)
}

func (e *eraser) print(done erasure) error {
	switch {
	case *e.asJSON:
		return cli.JSON(e.out, done)
	case done.ErasedBy != 0:
		cli.Linef(e.out, "Erased entry %d of the feed %s; entry %d logs that", done.Index, done.Feed, done.ErasedBy)
	case done.Feed != "":
		cli.Linef(e.out, "Would ask to erase entry %d of the feed %s", done.Index, done.Feed)
	default:
		cli.Linef(e.out, "Entry %s is erased already", done.ID)
	}
	return nil
}

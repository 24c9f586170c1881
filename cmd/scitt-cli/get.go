package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

func getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get ID|INDEX",
		Short: "Download an entry with its proof",
		Example: `  scitt-cli get 17 --out entry.scitt
  scitt-cli get 17 --out entry.scitt --proof entry.tlog-proof`,
		Args: cli.Args(1, 1),
	}
	conn := connectionFlags(cmd)
	out := cmd.Flags().String("out", "", "`FILE` for the transparent statement, or - (default the ID and .scitt)")
	payload := cmd.Flags().Bool("payload", false, "save only the payload (by default to standard output)")
	bare := cmd.Flags().Bool("log-receipt", false, "save only the log receipt, which needs no read access")
	proofPath := cmd.Flags().String("proof", "", "also save a .tlog-proof in `FILE`, under the cosigned checkpoint if the trust file names witnesses")
	asJSON := jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("payload", "log-receipt")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		c, err := conn.client()
		if err != nil {
			return err
		}
		id, err := entryID(ctx, c, args[0])
		if err != nil {
			return err
		}
		var s *scitt.Statement
		var entry client.Registration
		var data []byte
		path := *out
		if *bare {
			entry, err = c.Lookup(ctx, id)
			data, path = entry.LogReceipt, cmp.Or(path, id.String()+".receipt")
		} else if s, entry, err = c.Statement(ctx, id); err == nil && *payload {
			data, path = s.Payload, cmp.Or(path, "-")
		} else if err == nil {
			data, path = s.Transparent(entry.LogReceipt), cmp.Or(path, id.String()+transparentSuffix)
		}
		if err == nil && *proofPath != "" {
			err = saveProof(cmd, c, entry, *proofPath)
		}
		if err == nil {
			err = save(cmd.OutOrStdout(), path, data)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(notes(cmd, path), struct {
				ID scitt.Hash `json:"id"`
				scitt.Inclusion
				Saved string `json:"saved"`
			}{id, entry.Inclusion, path})
		}
		if path != "-" {
			cli.Linef(cmd.OutOrStdout(), "Entry %d of %s, registered at %s, is saved in %s", entry.Index, entry.Origin, cli.Time(entry.Time), path)
		}
		return nil
	}
	return cmd
}

// entryID reads an entry's ID, or looks it up by its index.
func entryID(ctx context.Context, c *client.Client, arg string) (scitt.Hash, error) {
	if id, err := scitt.ParseHash(arg); err == nil {
		return id, nil
	}
	index, err := strconv.ParseUint(arg, 10, 62)
	if err != nil {
		return scitt.Hash{}, fmt.Errorf("%q is neither an entry's ID (64 hex digits) nor its index", arg)
	}
	entry, err := entryAtIndex(ctx, c, index)
	return entry.ID, err
}

// entryAtIndex returns the verified log receipt of the entry at an index.
func entryAtIndex(ctx context.Context, c *client.Client, index uint64) (client.Registration, error) {
	bundle, err := c.Tile(ctx, tile.Tile{Level: tile.Entries, N: index / tile.Width, Width: int(index%tile.Width) + 1}.Path())
	if p, ok := errors.AsType[*api.Problem](err); ok && p.Status == http.StatusNotFound {
		return client.Registration{}, fmt.Errorf("the log has no entry %d: %w", index, err)
	}
	if err != nil || len(bundle) < len(scitt.Hash{}) {
		return client.Registration{}, fmt.Errorf("looking up entry %d: %w", index, cmp.Or(err, client.ErrBadProof))
	}
	id := scitt.Hash(bundle[len(bundle)-len(scitt.Hash{}):])
	entry, err := c.Lookup(ctx, id)
	if err == nil && entry.Index != index {
		err = fmt.Errorf("%w: it gave entry %d for %d", client.ErrBadProof, entry.Index, index)
	}
	return entry, err
}

func saveProof(cmd *cobra.Command, c *client.Client, entry client.Registration, path string) error {
	checkpoint, err := coveringCheckpoint(cmd.Context(), c, entry.Index+1)
	if err != nil {
		return err
	}
	proof, err := c.ProveInclusion(cmd.Context(), entry.ID, checkpoint.Checkpoint)
	if err != nil {
		return err
	}
	return save(cmd.OutOrStdout(), path, scitt.ProofFile{Index: proof.Index, Path: proof.Path, Checkpoint: checkpoint.Note}.Bytes())
}

// witnessPatience is how long witnesses are given to catch up with an entry.
const witnessPatience = 10 * time.Second

// coveringCheckpoint returns a checkpoint of at least this size that satisfies
// the client's trust file, witnesses included.
func coveringCheckpoint(ctx context.Context, c *client.Client, size uint64) (client.SignedCheckpoint, error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return client.SignedCheckpoint{}, err
	}
	if trust.Quorum == 0 {
		return c.Checkpoint(ctx)
	}
	for start := time.Now(); ; time.Sleep(250 * time.Millisecond) {
		checkpoint, err := c.WitnessedCheckpoint(ctx)
		if err == nil {
			_, err = trust.VerifyQuorum(checkpoint.Note)
		}
		if err == nil && checkpoint.Size < size {
			err = fmt.Errorf("the witnesses have cosigned only %d of %d entries so far\nhint: try again in a moment", checkpoint.Size, size)
		}
		if err == nil || ctx.Err() != nil || time.Since(start) > witnessPatience {
			return checkpoint, err
		}
	}
}

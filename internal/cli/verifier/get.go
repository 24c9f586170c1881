package verifier

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

func getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get ID|INDEX",
		Short: "Download an entry with its proof",
		Example: `  scitt-cli get 17 --out entry.scitt
  scitt-cli get 3f2a9c1e07b4 --payload
  scitt-cli get 17 --out entry.scitt --proof entry.tlog-proof`,
		Args: cli.Args(1, 1),
	}
	conn := cli.ConnectionFlags(cmd)
	out := cmd.Flags().String("out", "", "`FILE` for the transparent statement, or - (default the ID and .scitt)")
	payload := cmd.Flags().Bool("payload", false, "save only the payload (by default to standard output)")
	bare := cmd.Flags().Bool("log-receipt", false, "save only the log receipt, which needs no read access")
	proofPath := cmd.Flags().String("proof", "", "also save a .tlog-proof in `FILE`, under the cosigned checkpoint if the trust file names witnesses")
	asJSON := cli.JSONFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("payload", "log-receipt")
	return conn.Run(cmd, func(c *client.Client, args []string) error {
		ctx := cmd.Context()
		id, err := fetch.EntryID(ctx, c, args[0])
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
			data, path = s.Transparent(entry.LogReceipt), cmp.Or(path, id.String()+evidence.TransparentSuffix)
		}
		if err == nil && *proofPath != "" {
			err = saveProof(cmd, c, entry, *proofPath)
		}
		if err == nil {
			err = cli.Save(cmd.OutOrStdout(), path, data)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, path), struct {
				ID scitt.Hash `json:"id"`
				scitt.Inclusion
				Saved string `json:"saved"`
			}{id, entry.Inclusion, path})
		}
		if path != "-" {
			cli.Linef(cmd.OutOrStdout(), "Entry %d of %s, registered at %s, is saved in %s", entry.Index, entry.Origin, cli.Time(entry.Time), path)
		}
		return nil
	})
}

func saveProof(cmd *cobra.Command, c *client.Client, entry client.Registration, path string) error {
	checkpoint, err := fetch.CoveringCheckpoint(cmd.Context(), c, entry.Index+1)
	if err != nil {
		return err
	}
	proof, err := c.ProveInclusion(cmd.Context(), entry.ID, checkpoint.Checkpoint)
	if err != nil {
		return err
	}
	return cli.Save(cmd.OutOrStdout(), path, scitt.ProofFile{Index: proof.Index, Path: proof.Path, Checkpoint: checkpoint.Note}.Bytes())
}

package verifier

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

func trustCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trust --url URL --out FILE",
		Short: "Fetch a log's keys into a trust file, or update one",
		Long: `Fetch a log's keys into a trust file, and print their fingerprints. Compare
those with the ones that the operator gives you by other means.

If FILE exists it is updated: new keys are added only if the keys that it
already trusts have signed the statement that announces them.`,
		Args: cli.Args(0, 0),
	}
	conn := cli.CredentialFlags(cmd).WithURL(cmd)
	out := cmd.Flags().String("out", "trust.json", "the trust `FILE`, or -")
	witnesses := cmd.Flags().StringArray("witness", nil, "verifier `KEY` of a witness to trust; may be repeated")
	quorum := cmd.Flags().Int("quorum", 0, "how many of the witnesses must cosign; 0 demands none (default all that are listed)")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := conn.Config()
		if err != nil {
			return err
		}
		if *out != input.Stdin {
			config.Trust, err = input.Load(*out, func(data []byte) (*scitt.Trust, error) {
				if len(data) == 0 { // as mktemp leaves it
					return nil, fs.ErrNotExist
				}
				return scitt.ParseTrust(data)
			})
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("%w\nhint: to start afresh, remove it or choose another file with --out", err)
			}
		}
		c, err := client.New(config)
		if err != nil {
			return err
		}
		trust, err := c.UpdateTrust(cmd.Context())
		if errors.Is(err, client.ErrBadProof) && config.Trust != nil {
			return evidence.Bad(fmt.Errorf("%s is unchanged: %s\nhint: if this is meant to be another log, choose another file with --out", *out, err.Error()))
		} else if err != nil {
			return err
		}
		if _, err := c.Checkpoint(cmd.Context()); err != nil { // it holds the keys that it presents
			return err
		}
		for _, vkey := range *witnesses {
			if !slices.Contains(trust.Witnesses, vkey) {
				trust.Witnesses = append(trust.Witnesses, vkey)
				trust.Quorum = len(trust.Witnesses)
			}
		}
		if cmd.Flags().Changed("quorum") {
			trust.Quorum = *quorum
		}
		data, err := trust.Bytes()
		if err == nil {
			err = cli.Save(cmd.OutOrStdout(), *out, data)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, *out), jsontext.Value(data))
		}
		cli.Linef(cli.Notes(cmd, *out), "Saved the keys of %s in %s", trust.Origin, *out)
		return cli.PrintKeys(cli.Notes(cmd, *out), trust)
	}
	return cmd
}

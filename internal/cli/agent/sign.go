package agent

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/verify"
)

func signCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sign --key FILE --feed FEED FILE",
		Short:   "Wrap a file in a signed statement",
		Example: "  scitt-cli sign --key agent.pem --feed acme/support-bot --out receipt.cose receipt.json",
		Args:    cli.Args(1, 1),
	}
	wrapper := cli.WrapFlags(cmd)
	out := cmd.Flags().String("out", "", "`FILE` for the statement, or - (default the input's name and .cose)")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if _, _, err := wrapper.Signer(); err != nil {
			return err
		}
		s, err := wrapper.One(args[0])
		if err == nil {
			if _, report := verify.Decode(s); report.Fault() != nil {
				err = evidence.Bad(report.Err()) // no log would take it
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		path := cmp.Or(*out, args[0]+".cose")
		if *out == "" && args[0] == input.Stdin {
			path = input.Stdin
		}
		if err := cli.Save(cmd.OutOrStdout(), path, s.Bytes()); err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, path), map[string]string{"id": s.ID().String(), "issuer": s.Issuer, "feed": s.Feed, "saved": path})
		}
		cli.Linef(cli.Notes(cmd, path), "Signed statement %s, saved in %s", s.ID(), path)
		return nil
	}
	return cmd
}

// Package verifier holds the commands that fetch and check evidence.
package verifier

import (
	"bufio"
	"errors"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/receipt"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{trustCommand(), verifyCommand(), getCommand(), inspectCommand(), driftCommand()}
}

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE...",
		Short: "Check any evidence, offline",
		Long: `Check any evidence: a statement, a receipt of any format, a file of receipts, a
chain, an exported bundle, a local log's proof, or the evidence of a fork. What
a FILE is follows from its content; it may also be a directory, or -.

No network is used unless --resolve-web or --url asks for it. Each check is
reported as passed, failed or not checked.`,
		Example: `  scitt-cli verify --trust trust.json receipt.scitt
  scitt-cli verify --key did:agent:planner=planner.pub --require-terminal chain.jsonl`,
		Args: cli.Args(1, -1),
	}
	v, p := new(evidence.Verifier), new(printer)
	flags := newVerifyFlags(cmd, v)
	cmd.Flags().BoolVar(&p.asJSON, "json", false, "print JSON, one value to a line")
	cmd.Flags().BoolVarP(&p.quiet, "quiet", "q", false, "print only what is not valid, and the totals")
	conn := cli.CredentialFlags(cmd)
	cmd.Flags().StringVar(&conn.URL, "url", "", "compare a chain with what the log at `URL` holds")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := flags.load(v); err != nil {
			return err
		}
		if conn.Trust = flags.trust; conn.URL != "" {
			v.Log = conn.Client
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		p.out, v.Out = out, p
		tally, err := v.Run(cmd.Context(), args)
		valid, invalid, unverified := tally[receipt.Valid], tally[receipt.Invalid], tally[receipt.Unverified]
		if !p.asJSON && tally != nil && (valid+invalid+unverified > 1 || p.quiet) {
			cli.Linef(out, "%d valid, %d invalid, %d could not be checked", valid, invalid, unverified)
		}
		return cli.Status(invalid > 0, unverified > 0, errors.Join(out.Flush(), err))
	}
	return cmd
}

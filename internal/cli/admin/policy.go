// Package admin holds the commands that govern a log from outside.
package admin

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{policyCommand(), refusalsCommand(), loadCommand()}
}

func policyCommand() *cobra.Command {
	return cli.Group("policy", "Read, try and change the log's policy",
		policyShowCommand(), policyHistoryCommand(), policyCheckCommand(), policyApplyCommand(), addKeyCommand(), revokeKeyCommand())
}

func policyShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show",
		Short: "Print the policy in force, or the one that judged an entry",
		Example: `  scitt-cli policy show > policy.yaml
  scitt-cli policy show --entry 17`,
		Args: cli.Args(0, 0),
	}
	conn := cli.ConnectionFlags(cmd)
	entry := cmd.Flags().String("entry", "", "show the policy that judged the entry with this `ID` or index")
	asJSON := cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		var p fetch.Policy
		var err error
		if *entry == "" {
			p, err = fetch.PolicyInForce(cmd.Context(), c)
		} else {
			p, err = fetch.PolicyThatJudged(cmd.Context(), c, *entry)
		}
		if err != nil {
			return err
		}
		d := p.Describe()
		if *asJSON {
			return cli.JSON(cmd.OutOrStdout(), d)
		}
		cli.Linef(cmd.ErrOrStderr(), "Policy %s is entry %d, signed by %s and registered at %s", d.ID, d.Index, d.Issuer, cli.Time(d.RegisteredAt))
		return cli.Raw(cmd.OutOrStdout(), []byte(d.Document))
	})
}

func policyHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history",
		Short: "List every policy that the log has had, newest first",
		Args:  cli.Args(0, 0),
	}
	conn := cli.ConnectionFlags(cmd)
	asJSON := cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		table := cli.NewTable(cmd.OutOrStdout(), "INDEX", "REGISTERED", "SIGNED BY", "ID")
		for p, err := range fetch.PolicyLineage(cmd.Context(), c) {
			if err == nil && *asJSON {
				err = cli.JSON(cmd.OutOrStdout(), p.Describe())
			}
			if err != nil {
				return err
			}
			table.Row(fmt.Sprint(p.Entry.Index), cli.Time(p.Entry.Time), p.Statement.Issuer, p.Entry.ID.String())
		}
		if *asJSON {
			return nil
		}
		return table.Flush()
	})
}

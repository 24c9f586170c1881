package main

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func policyCommand() *cobra.Command {
	return cli.Group("policy", "Read, try and change the log's policy",
		policyShowCommand(), policyHistoryCommand(), policyCheckCommand(), policyApplyCommand(), addKeyCommand(), revokeKeyCommand())
}

// A provenPolicy is a policy statement, proven to be in the log.
type provenPolicy struct {
	statement *scitt.Statement
	entry     client.Registration
}

func (p provenPolicy) describe() api.Policy {
	return api.Policy{ID: p.entry.ID.String(), Index: p.entry.Index, RegisteredAt: p.entry.Time, Issuer: p.statement.Issuer, Document: policy.Text(p.statement.Payload)}
}

// fetchPolicy returns the policy with this ID, which must be among the first size entries.
func fetchPolicy(ctx context.Context, c *client.Client, id scitt.Hash, size uint64) (provenPolicy, error) {
	s, entry, err := c.Statement(ctx, id)
	if err != nil {
		return provenPolicy{}, err
	}
	report, _ := (&verify.Decoded{Statement: s}).Authenticate(verify.Options{})
	if err = report.Err(); err == nil && (s.Feed != scitt.PolicyFeed || entry.Index >= size) {
		err = errors.New("it is not a policy from that part of the log")
	}
	if err != nil {
		return provenPolicy{}, fmt.Errorf("%w: entry %d: %w", client.ErrBadProof, entry.Index, err)
	}
	return provenPolicy{s, entry}, nil
}

// policyInForce takes nothing on the log's word: the head that the log signed
// for its newest entry says which policy is in force.
func policyInForce(ctx context.Context, c *client.Client) (p provenPolicy, _ error) {
	checkpoint, err := c.Checkpoint(ctx)
	if err != nil {
		return p, err
	}
	newest, err := entryAtIndex(ctx, c, checkpoint.Size-1)
	if err != nil {
		return p, err
	}
	head, err := scitt.ParseLogReceipt(newest.LogReceipt)
	if err != nil {
		return p, err
	}
	entry, err := entryAtIndex(ctx, c, head.Policy)
	if err != nil {
		return p, err
	}
	return fetchPolicy(ctx, c, entry.ID, head.Size)
}

// policyLineage yields the policies from the one in force back to entry 0. Each
// names the one before by its hash, so none can be left out.
func policyLineage(ctx context.Context, c *client.Client) iter.Seq2[provenPolicy, error] {
	return func(yield func(provenPolicy, error) bool) {
		p, err := policyInForce(ctx, c)
		for yield(p, err) && err == nil && p.entry.Index > 0 {
			p, err = fetchPolicy(ctx, c, p.statement.Replaces, p.entry.Index)
		}
	}
}

// policyThatJudged returns the last policy before an entry. Entry 0 is its own.
func policyThatJudged(ctx context.Context, c *client.Client, arg string) (p provenPolicy, err error) {
	id, err := entryID(ctx, c, arg)
	if err != nil {
		return p, err
	}
	entry, err := c.Lookup(ctx, id)
	if err != nil {
		return p, err
	}
	for p, err = range policyLineage(ctx, c) {
		if p.entry.Index < entry.Index {
			break
		}
	}
	return p, err
}

func policyShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show",
		Short: "Print the policy in force, or the one that judged an entry",
		Example: `  scitt-cli policy show > policy.yaml
  scitt-cli policy show --entry 17`,
		Args: cli.Args(0, 0),
	}
	conn := connectionFlags(cmd)
	entry := cmd.Flags().String("entry", "", "show the policy that judged the entry with this `ID` or index")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := conn.client()
		if err != nil {
			return err
		}
		var p provenPolicy
		if *entry == "" {
			p, err = policyInForce(cmd.Context(), c)
		} else {
			p, err = policyThatJudged(cmd.Context(), c, *entry)
		}
		if err != nil {
			return err
		}
		d := p.describe()
		if *asJSON {
			return cli.JSON(cmd.OutOrStdout(), d)
		}
		cli.Linef(cmd.ErrOrStderr(), "Policy %s is entry %d, signed by %s and registered at %s", d.ID, d.Index, d.Issuer, cli.Time(d.RegisteredAt))
		return cli.Raw(cmd.OutOrStdout(), []byte(d.Document))
	}
	return cmd
}

func policyHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history",
		Short: "List every policy that the log has had, newest first",
		Args:  cli.Args(0, 0),
	}
	conn := connectionFlags(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := conn.client()
		if err != nil {
			return err
		}
		table := cli.NewTable(cmd.OutOrStdout(), "INDEX", "REGISTERED", "SIGNED BY", "ID")
		for p, err := range policyLineage(cmd.Context(), c) {
			if err == nil && *asJSON {
				err = cli.JSON(cmd.OutOrStdout(), p.describe())
			}
			if err != nil {
				return err
			}
			table.Row(fmt.Sprint(p.entry.Index), cli.Time(p.entry.Time), p.statement.Issuer, p.entry.ID.String())
		}
		if *asJSON {
			return nil
		}
		return table.Flush()
	}
	return cmd
}

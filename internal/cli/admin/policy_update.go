package admin

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// A policyUpdate is the flags of a command that replaces the policy.
type policyUpdate struct {
	conn          *cli.Connection
	key, replaces string
	dryRun        bool
	asJSON        *bool
}

func policyUpdateFlags(cmd *cobra.Command) *policyUpdate {
	u := &policyUpdate{conn: cli.ConnectionFlags(cmd), asJSON: cli.JSONFlag(cmd)}
	cmd.Flags().StringVar(&u.key, "key", "", "an administrator's private key `FILE`")
	cmd.Flags().StringVar(&u.replaces, "replaces", "", "fail unless the policy in force still has this `ID`")
	cmd.Flags().BoolVar(&u.dryRun, "dry-run", false, "print the new policy, and change nothing")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "json")
	return u
}

// run logs what change makes of the document in force.
func (u *policyUpdate) run(cmd *cobra.Command, change func(c *client.Client, current []byte) ([]byte, error)) error {
	if u.key == "" && !u.dryRun {
		return errors.New("changing the policy needs an administrator's --key FILE\nhint: scittd init leaves the first one in the key directory, as admin.pem")
	}
	if cmd.Flags().Changed("replaces") {
		var err error
		if u.replaces, err = typed.ID(u.replaces); err != nil {
			return fmt.Errorf("--replaces: %w", err)
		}
	}
	c, err := u.conn.Client()
	if err != nil {
		return err
	}
	current, err := fetch.PolicyInForce(cmd.Context(), c)
	if err != nil {
		return err
	}
	if !strings.HasPrefix(current.Entry.ID.String(), u.replaces) {
		return evidence.Bad(fmt.Errorf("the policy in force is %s, not %s\nhint: start again from: scitt-cli policy show", current.Entry.ID, u.replaces))
	}
	document, err := change(c, current.Statement.Payload)
	switch {
	case err != nil:
		return err
	case u.dryRun:
		return cli.Raw(cmd.OutOrStdout(), document)
	case string(document) == policy.Text(current.Statement.Payload):
		return u.report(cmd, current, current.Entry)
	}
	admin, err := cli.LoadSigner(u.key)
	if err != nil {
		return err
	}
	s, err := scitt.Sign(admin, scitt.Header{Feed: scitt.PolicyFeed, ContentType: policy.ContentType, Replaces: current.Entry.ID}, document)
	if err != nil {
		return err
	}
	entry, err := c.Register(cmd.Context(), s)
	if err != nil {
		return err
	}
	return u.report(cmd, current, entry)
}

func (u *policyUpdate) report(cmd *cobra.Command, old fetch.Policy, entry client.Registration) error {
	result := struct {
		ID           scitt.Hash `json:"id"`
		Index        uint64     `json:"index"`
		Changed      bool       `json:"changed"`
		Replaces     scitt.Hash `json:"replaces,omitzero"`
		RegisteredAt time.Time  `json:"registered_at"`
	}{ID: entry.ID, Index: entry.Index, RegisteredAt: entry.Time.UTC(), Changed: entry.ID != old.Entry.ID}
	if result.Changed {
		result.Replaces = old.Entry.ID
	}
	switch {
	case *u.asJSON:
		return cli.JSON(cmd.OutOrStdout(), result)
	case result.Changed:
		cli.Linef(cmd.OutOrStdout(), "The policy is now entry %d, %s. It replaces entry %d, %s.", entry.Index, entry.ID, old.Entry.Index, old.Entry.ID)
	default:
		cli.Linef(cmd.OutOrStdout(), "The policy in force, entry %d, says that already.", entry.Index)
	}
	return nil
}

// badPolicy blames a document for err, unless it is only too new to be read.
func badPolicy(err error) error {
	if err == nil || errors.Is(err, policy.ErrVersion) {
		return err
	}
	return evidence.Bad(err)
}

// edit logs an edit of the document in force.
func (u *policyUpdate) edit(cmd *cobra.Command, edit func(current []byte) ([]byte, error)) error {
	return u.run(cmd, func(_ *client.Client, current []byte) ([]byte, error) {
		document, err := edit(current)
		return document, badPolicy(err)
	})
}

// loadDraftPolicy reads a policy file, and returns it with its text as it would be logged.
func loadDraftPolicy(path string) (*policy.Policy, []byte, error) {
	data, err := input.Read(path)
	if err != nil {
		return nil, nil, err
	}
	p, err := policy.ParseDraft(data)
	if err != nil {
		return nil, nil, badPolicy(fmt.Errorf("%s: %w", path, err))
	}
	return p, []byte(policy.Text(data)), nil
}

package admin

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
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
func (u *policyUpdate) run(cmd *cobra.Command, change func(current []byte) ([]byte, error)) error {
	if u.key == "" && !u.dryRun {
		return errors.New("changing the policy needs an administrator's --key FILE\nhint: scittd init leaves the first one in the key directory, as admin.pem")
	}
	c, err := u.conn.Client()
	if err != nil {
		return err
	}
	current, err := fetch.PolicyInForce(cmd.Context(), c)
	if err != nil {
		return err
	}
	if u.replaces != "" && u.replaces != current.Entry.ID.String() {
		return evidence.Bad(fmt.Errorf("the policy in force is %s, not %s\nhint: start again from: scitt-cli policy show", current.Entry.ID, u.replaces))
	}
	document, err := change(current.Statement.Payload)
	switch {
	case err != nil:
		return evidence.Bad(err)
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
		ID       scitt.Hash `json:"id"`
		Index    uint64     `json:"index"`
		Changed  bool       `json:"changed"`
		Replaces scitt.Hash `json:"replaces,omitzero"`
	}{ID: entry.ID, Index: entry.Index, Changed: entry.ID != old.Entry.ID}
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

// loadDraftPolicy reads a policy file, and returns it with its text as it would be logged.
func loadDraftPolicy(path string) (*policy.Policy, []byte, error) {
	data, err := input.Read(path)
	if err != nil {
		return nil, nil, err
	}
	p, err := policy.Parse(data)
	if err != nil {
		return nil, nil, evidence.Bad(fmt.Errorf("%s: %w", path, err))
	}
	return p, []byte(policy.Text(data)), nil
}

func policyApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "apply --key FILE POLICY",
		Short:   "Replace the policy with a document",
		Example: "  scitt-cli policy apply --key admin.pem policy.yaml",
		Args:    cli.Args(1, 1),
	}
	u := policyUpdateFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		_, document, err := loadDraftPolicy(args[0])
		if err != nil {
			return err
		}
		return u.run(cmd, func([]byte) ([]byte, error) { return document, nil })
	}
	return cmd
}

func addKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add-key --key FILE [ISSUER] PUBLIC_KEY",
		Short: "Pin an issuer's key, or add an administrator",
		Long: `Pin an issuer's key, listing the issuer if need be. PUBLIC_KEY is a file or a
did:key, and ISSUER is by default its did:key. A new issuer starts with the
rights of any pattern that covered it; --feed adds to them.`,
		Example: `  scitt-cli policy add-key --key admin.pem --feed 'acme/*' did:agent:planner planner.pem.pub
  scitt-cli policy add-key --key admin.pem --administrator second-admin.pem.pub`,
		Args: cli.Args(1, 2),
	}
	u := policyUpdateFlags(cmd)
	feeds := cmd.Flags().StringArray("feed", nil, "let the issuer write to this `FEED`, or to a prefix that ends in *; may be repeated")
	admin := cmd.Flags().Bool("administrator", false, "make the key an administrator's")
	cmd.MarkFlagsMutuallyExclusive("feed", "administrator")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := cli.LoadPublicKey(args[len(args)-1])
		if err != nil {
			return err
		}
		issuer := key.DID()
		switch {
		case len(args) == 2 && *admin:
			return errors.New("an administrator is only a key; leave out ISSUER")
		case len(args) == 2:
			issuer = args[0]
		case identity.HoldsKey(args[0]):
			issuer = args[0] // as the issuer spells it
		}
		return u.run(cmd, func(current []byte) ([]byte, error) {
			if *admin {
				return policy.AddAdministrator(current, key)
			}
			return policy.AddKey(current, issuer, key, *feeds)
		})
	}
	return cmd
}

func revokeKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "revoke-key --key FILE PUBLIC_KEY",
		Short:   "Refuse from now on whatever a key signs, under any name",
		Example: "  scitt-cli policy revoke-key --key admin.pem planner.pem.pub",
		Args:    cli.Args(1, 1),
	}
	u := policyUpdateFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := cli.LoadPublicKey(args[0])
		if err != nil {
			return err
		}
		return u.run(cmd, func(current []byte) ([]byte, error) { return policy.Revoke(current, key) })
	}
	return cmd
}

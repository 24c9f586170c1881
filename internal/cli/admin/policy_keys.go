package admin

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/identity"
)

func addKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add-key --key FILE [ISSUER] PUBLIC_KEY",
		Short: "Pin an issuer's key, or add an administrator",
		Long: `Pin an issuer's key, listing the issuer if need be. PUBLIC_KEY is a file or a
did:key, and ISSUER is by default its did:key. A new issuer may write to the
--feed given and no other, and relays for nobody; without --feed it keeps the
rights of any pattern that covered it. For a listed issuer, --feed adds a feed.`,
		Example: `  scitt-cli policy add-key --key admin.pem --feed 'acme/*' did:agent:planner planner.pem.pub
  scitt-cli policy add-key --key admin.pem --administrator second-admin.pem.pub`,
		Args: cli.Args(1, 2),
	}
	u := policyUpdateFlags(cmd)
	feeds := cmd.Flags().StringArray("feed", nil, "let the issuer write to this `FEED`, or to a prefix that ends in *; may be repeated")
	admin := cmd.Flags().Bool("administrator", false, "make the key an administrator's")
	cmd.MarkFlagsMutuallyExclusive("feed", "administrator")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, feed := range *feeds {
			if _, err := typed.ParsePattern(feed); err != nil {
				return fmt.Errorf("--feed: %w", err)
			}
			if strings.TrimSpace(feed) != feed {
				return fmt.Errorf("--feed: %q starts or ends with a space; if that is meant, use policy apply", feed)
			}
		}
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
		return u.edit(cmd, func(current []byte) ([]byte, error) {
			if *admin {
				return policy.AddAdministrator(current, key)
			}
			if p, err := policy.Parse(current); err == nil && len(*feeds) > 0 {
				if open := p.OpenPatternFor(key); open != "" {
					cli.Linef(cmd.ErrOrStderr(), "warning: the policy also admits %s, so under such a name this key keeps that pattern's feeds; remove the pattern to confine it", open)
				}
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
		return u.edit(cmd, func(current []byte) ([]byte, error) { return policy.Revoke(current, key) })
	}
	return cmd
}

package operator

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/storage"
)

func tokenCommand() *cobra.Command {
	return cli.Group("token", "Create, list and revoke clients' tokens", createTokenCommand(), listTokensCommand(), revokeTokenCommand())
}

// withStore makes run the action of a command that needs the database alone.
func withStore(cmd *cobra.Command, run func(ctx context.Context, store storage.Store, args []string) error) *cobra.Command {
	c := locationFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		store, err := c.OpenExistingStore(cmd.Context())
		if err != nil {
			return err
		}
		return errors.Join(run(cmd.Context(), store, args), store.Close())
	}
	return cmd
}

func createTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME --scope SCOPE...",
		Short: "Create a token and print it, once",
		Long: `Create a token and print it. Only its hash is stored, so it cannot be shown again.
From the first token on, the log asks every client for credentials.`,
		Example: "  scittd token create support-bot --scope register --scope read:acme/",
		Args:    cli.Args(1, 1),
	}
	scopes := cmd.Flags().StringSlice("scope", nil, "`SCOPE` to grant: register, read, read:FEED_PREFIX or operate")
	expires := cmd.Flags().String("expires", "0", "`WHEN` the token ends: after a span such as 90d, at a time, or with a date (UTC); 0 is never")
	return withStore(cmd, func(ctx context.Context, store storage.Store, args []string) error {
		lifetime, err := lifetimeOf(*expires, time.Now())
		if err != nil {
			return err
		}
		secret, err := access.CreateToken(ctx, store, args[0], *scopes, lifetime)
		if err == nil {
			cli.Linef(cmd.OutOrStdout(), "%s", secret)
		}
		return err
	})
}

// lifetimeOf reads --expires. A token that never ends has the lifetime 0.
func lifetimeOf(expires string, now time.Time) (time.Duration, error) {
	if span, err := typed.Span(expires); err == nil || strings.EqualFold(expires, "never") {
		return span, nil
	}
	end, err := typed.Expiry(expires, now)
	switch lifetime := end.Sub(now); {
	case err != nil:
		return 0, fmt.Errorf("--expires: %w", err)
	case lifetime <= 0:
		return 0, fmt.Errorf("--expires: %s has passed", cli.Time(end))
	case !now.Add(lifetime).Equal(end):
		return 0, errors.New("--expires: that is more than 292 years away; 0 is never")
	default:
		return lifetime, nil
	}
}

func listTokensCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the tokens", Args: cli.Args(0, 0)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON, one value to a line")
	return withStore(cmd, func(ctx context.Context, store storage.Store, _ []string) error {
		tokens, err := store.Tokens(ctx)
		table := cli.NewTable(cmd.OutOrStdout())
		if !*asJSON {
			table.Row("NAME", "STATE", "SCOPES", "CREATED", "EXPIRES")
		}
		for _, t := range tokens {
			state := "active"
			if !t.Revoked.IsZero() {
				state = "revoked"
			} else if !access.Usable(t) {
				state = "expired"
			}
			if !*asJSON {
				table.Row(t.Name, state, strings.Join(access.Scopes(t), " "), cli.Time(t.Created), cli.Time(t.Expires))
				continue
			}
			err = errors.Join(err, cli.JSON(cmd.OutOrStdout(), struct {
				Name    string    `json:"name"`
				State   string    `json:"state"`
				Scopes  []string  `json:"scopes"`
				Created time.Time `json:"created"`
				Expires time.Time `json:"expires,omitzero"`
			}{t.Name, state, access.Scopes(t), t.Created, t.Expires}))
		}
		return errors.Join(err, table.Flush())
	})
}

func revokeTokenCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke NAME", Short: "Revoke a token on every replica", Args: cli.Args(1, 1)}
	return withStore(cmd, func(ctx context.Context, store storage.Store, args []string) error {
		err := access.RevokeToken(ctx, store, args[0])
		if err == nil {
			cli.Linef(cmd.OutOrStdout(), "Revoked %s", args[0])
		}
		return err
	})
}

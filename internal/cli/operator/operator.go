// Package operator holds the commands of scittd.
package operator

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/instance"
)

func Commands() []*cobra.Command {
	return append(maintenanceCommands(), initCommand(), serveCommand(), tokenCommand(), rotateCommand(), checkCommand())
}

// locationFlags gives a command the flags that say where a log is.
func locationFlags(cmd *cobra.Command) *instance.Config {
	c, flags := new(instance.Config), cmd.Flags()
	flags.StringVar(&c.DataDir, "data-dir", "scittd-data", "`DIR` of this replica's own files, and of the log if it is SQLite")
	flags.StringVar(&c.KeyDir, "key-dir", "", "`DIR` of the log's private keys, shared by all replicas (default keys in the data directory)")
	flags.StringVar(&c.DatabaseURL, "database-url", "", "PostgreSQL `URL` (default SQLite in the data directory)")
	return c
}

// newLogFlags gives a command the flags of a log that it may have to create,
// and returns what opens the log.
func newLogFlags(cmd *cobra.Command, c *instance.Config) func(context.Context) (*instance.Instance, error) {
	cmd.Flags().StringVar(&c.Origin, "origin", "", "the log's permanent `NAME`, such as log.example.com/agents (default a random one)")
	policy := cmd.Flags().String("policy", "", "`FILE` with the first policy (default the starter policy)")
	return func(ctx context.Context) (_ *instance.Instance, err error) {
		if *policy != "" {
			if c.Policy, err = os.ReadFile(*policy); err != nil {
				return nil, err
			}
		}
		in, err := instance.OpenOrCreate(ctx, *c)
		if err == nil && !in.Created && *policy != "" {
			cli.Linef(cmd.ErrOrStderr(), "The log exists, so --policy is not applied; change its policy with: scitt-cli policy apply")
		}
		return in, err
	}
}

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Create a log: its keys, its database and its first policy",
		Long:  "Create a log: its keys, its database and its first policy. If the log exists, it is checked and left as it is.",
		Args:  cli.Args(0, 0),
	}
	c := locationFlags(cmd)
	open := newLogFlags(cmd, c)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		in, err := open(cmd.Context())
		if err != nil {
			return err
		}
		if in.Created {
			cli.Linef(cmd.OutOrStdout(), "Created the log. Back up its key directory: without it the log cannot go on.")
		} else {
			cli.Linef(cmd.OutOrStdout(), "The log exists already, and is unchanged.")
		}
		return errors.Join(describe(cmd.Context(), cmd.OutOrStdout(), in, c), in.Close())
	}
	return cmd
}

// describe prints what a log is and where its data is.
func describe(ctx context.Context, w io.Writer, in *instance.Instance, c *instance.Config) error {
	published, head, err := in.Registry.Published(ctx)
	if err != nil {
		return err
	}
	table := cli.NewTable(w)
	table.Field("  origin", head.Origin)
	table.Field("  database", c.Database()+", "+textfile.Count(head.Size, "entry", "entries"))
	if !c.ReadOnly {
		table.Field("  data directory", c.DataDir)
		table.Field("  key directory", c.Keys())
	}
	table.Field("  admin key", in.AdminKey)
	return errors.Join(table.Flush(), cli.PrintKeys(w, published.Trust))
}

func rotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate-key",
		Short: "Move the log to new keys",
		Long: `Move the log to new keys, announced in a statement that the old ones sign.
Running replicas carry on, provided that they see the same key directory.`,
		Args: cli.Args(0, 0),
	}
	c := locationFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		in, err := instance.Open(cmd.Context(), *c)
		if err != nil {
			return err
		}
		defer in.Close()
		keys, index, err := in.RotateKeys(cmd.Context())
		if err != nil {
			return err
		}
		cli.Linef(cmd.OutOrStdout(), "Entry %d moves the log to its keys of generation %d. Back up the key directory, and give any witnesses the new checkpoint key.", index, keys.Generation)
		return describe(cmd.Context(), cmd.OutOrStdout(), in, c)
	}
	return cmd
}

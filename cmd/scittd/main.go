// Command scittd runs a SCITT transparency log.
package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/instance"
)

func main() { os.Exit(cli.Run(rootCommand(), nil)) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "scittd",
		Short: "A transparency log for what AI agents do",
		Long: `A transparency log for what AI agents do.

Every flag can also be set in the environment: --data-dir as SCITTD_DATA_DIR.`,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			cmd.Flags().VisitAll(func(f *pflag.Flag) {
				if f.Name != "help" && f.Name != "version" {
					err = errors.Join(err, cli.FromEnvironment(cmd.Flags(), f, "SCITTD_"))
				}
			})
			return err
		},
	}
	root.AddCommand(initCommand(), serveCommand(), tokenCommand(), rotateCommand(), checkCommand())
	root.AddCommand(maintenanceCommands()...)
	return root
}

// locationFlags gives a command the flags that say where a log is.
func locationFlags(cmd *cobra.Command) *instance.Config {
	c, flags := new(instance.Config), cmd.Flags()
	flags.StringVar(&c.DataDir, "data-dir", "scittd-data", "`DIR` of this replica's own files, and of the log if it is SQLite")
	flags.StringVar(&c.KeyDir, "key-dir", "", "`DIR` of the log's private keys, shared by all replicas (default keys in the data directory)")
	flags.StringVar(&c.DatabaseURL, "database-url", "", "PostgreSQL `URL` (default SQLite in the data directory)")
	return c
}

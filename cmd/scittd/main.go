// Command scittd runs a SCITT transparency log.
package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/cli/operator"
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
	root.AddCommand(operator.Commands()...)
	return root
}

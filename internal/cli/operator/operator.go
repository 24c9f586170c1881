// Package operator holds the commands of scittd.
package operator

import (
	"github.com/spf13/cobra"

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

package operator

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/monitor"
	"github.com/scittd/scittd/pkg/scitt"
)

func maintenanceCommands() []*cobra.Command {
	return []*cobra.Command{backupCommand(), restoreCommand(), moveCommand()}
}

// onSQLite makes run the action of a command that is for SQLite logs only.
func onSQLite(cmd *cobra.Command, otherwise string, run func(c *instance.Config, args []string) error) *cobra.Command {
	c := locationFlags(cmd)
	cmd.Flags().Lookup("database-url").Hidden = true
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if c.DatabaseURL != "" {
			return fmt.Errorf("%s is for a log in SQLite, but a database URL is set\nhint: %s", cmd.Name(), otherwise)
		}
		switch err := run(c, args); {
		case errors.Is(err, instance.ErrWouldFork):
			return evidence.Bad(fmt.Errorf("%w\nhint: find a newer copy; if there is none, see \"When entries are lost\" in docs/operations.md", err))
		case errors.Is(err, row.ErrIntegrity):
			return evidence.Bad(err)
		default:
			return err
		}
	}
	return cmd
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy a SQLite log to a new file, while it runs",
		Long: `Copy a SQLite log to a new file, while it runs, and check the copy.
The file holds every statement and the hashes of tokens, but no keys: back up
the key directory apart.`,
		Example: "  scittd backup /backups/log-$(date +%F).db",
		Args:    cli.Args(1, 1),
	}
	return onSQLite(cmd, "use pg_dump or pg_basebackup, as docs/operations.md describes", func(c *instance.Config, args []string) error {
		head, err := c.Backup(cmd.Context(), args[0])
		if err == nil {
			cli.Linef(cmd.OutOrStdout(), "Saved %s of %s in %s, without the keys.", textfile.Count(head.Size, "entry", "entries"), head.Origin, args[0])
		}
		return err
	})
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a backup the SQLite log of a data directory",
		Long: `Make a backup the SQLite log of a data directory. scittd must be stopped.

The backup is refused if it lacks anything that the log is known to have signed:
by the data directory, by the database in it, or by a --checkpoint. A database
that is replaced is kept under another name.`,
		Example: "  scittd restore /backups/log.db --checkpoint monitor/state.json",
		Args:    cli.Args(1, 1),
	}
	paths := cmd.Flags().StringArray("checkpoint", nil, "`FILE` with a checkpoint that the backup must include, or a monitor's state or its directory; may be repeated")
	return onSQLite(cmd, "use pg_restore, as docs/operations.md describes", func(c *instance.Config, args []string) (err error) {
		checkpoints := map[string][]byte{}
		for _, path := range *paths {
			if checkpoints[path], err = monitor.ReadCheckpoint(path); err != nil {
				return err
			}
		}
		r, err := c.Restore(cmd.Context(), args[0], checkpoints)
		if err != nil {
			return err
		}
		cli.Linef(cmd.OutOrStdout(), "Restored %s of %s to %s. Revoke again any token revoked since the backup.", textfile.Count(r.Size, "entry", "entries"), r.Origin, c.SQLitePath())
		if r.Kept != "" {
			cli.Linef(cmd.OutOrStdout(), "The former database is kept as %s.", r.Kept)
		}
		if r.Confirmed == 0 {
			cli.Linef(cmd.ErrOrStderr(), "Nothing here shows whether the log grew after this backup. If it did, writing would fork it: serve with --read-only until you have checked with --checkpoint.")
		}
		return nil
	})
}

func moveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "move --to URL",
		Short: "Move a log from SQLite to PostgreSQL",
		Long: `Move a log from SQLite to an empty PostgreSQL database. scittd must be stopped.

Every entry, head, erasure and token goes along, so all proofs stay valid. The
SQLite file is kept, but takes no more entries. If the move is interrupted, run
it again.`,
		Example: "  scittd move --to postgres://scittd@db.example.com/scittd",
		Args:    cli.Args(0, 0),
	}
	to := cmd.Flags().String("to", "", "`URL` of the PostgreSQL database")
	return onSQLite(cmd, "leave out --database-url and SCITTD_DATABASE_URL, and give the destination as --to", func(c *instance.Config, _ []string) error {
		if *to == "" {
			return errors.New("give the destination with --to URL")
		}
		progress := cli.NewProgress(cmd.ErrOrStderr(), "copied")
		head, err := c.Move(cmd.Context(), *to, func(copied, all uint64) { progress.Update(copied, float64(copied)/float64(all)) })
		progress.Clear()
		if err == nil {
			cli.Linef(cmd.OutOrStdout(), "Moved %s of %s to %s.", textfile.Count(head.Size, "entry", "entries"), head.Origin, instance.Config{DatabaseURL: *to}.Database())
			cli.Linef(cmd.OutOrStdout(), "Serve it with --database-url and the same directories. Delete %s once you have a backup: erasures no longer reach it.", c.SQLitePath())
		}
		return err
	})
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the whole database, and name its first bad entry",
		Long: `Replay the log in its database: check every statement, admission, tree node,
head and index row, and that the log extends the newest head that this replica
has seen. It writes nothing, needs no private keys, and can run beside serve.`,
		Args: cli.Args(0, 0),
	}
	c := locationFlags(cmd)
	trustPath := cmd.Flags().String("trust", "", "trust `FILE` with the keys that the log must have")
	state := cmd.Flags().String("state", "", "keep progress in `FILE`, and go on from where it stands")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var trust *scitt.Trust
		if *trustPath != "" {
			if trust, err = input.Load(*trustPath, scitt.ParseTrust); err != nil {
				return err
			}
		}
		mark, err := log.ReadMark(c.MarkPath())
		if err != nil {
			return err
		}
		c.ReadOnly = true
		store, err := c.OpenExistingStore(cmd.Context())
		if err != nil {
			return err
		}
		defer store.Close()
		opts := audit.Options{Known: []scitt.Checkpoint{mark}, StatePath: *state}
		return cli.Audit(cmd.OutOrStdout(), cmd.ErrOrStderr(), *asJSON, opts, func(opts audit.Options) (audit.Report, error) {
			return audit.Store(cmd.Context(), store, trust, opts)
		})
	}
	return cmd
}

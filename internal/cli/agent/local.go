package agent

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/scitt"
)

func localCommand() *cobra.Command {
	return cli.Group("local", "Keep receipts in an append-only file, with no network",
		localAppendCommand(), localSealCommand(), localVerifyCommand(), localListCommand(), localProveCommand(), localSyncCommand())
}

// onLocalLog gives a command --log, and runs it with that path.
func onLocalLog(cmd *cobra.Command, run func(path string, args []string) error) *cobra.Command {
	path := cmd.Flags().String("log", "", "the local log's `FILE`")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *path == "" || *path == input.Stdin {
			return fmt.Errorf("give the local log as a file, with --log FILE\nhint: see %s --help", cmd.CommandPath())
		}
		err := run(*path, args)
		if fault, damaged := errors.AsType[*locallog.Fault](err); damaged && fault.Offset > 0 {
			return evidence.Bad(fmt.Errorf("%s: %w\nhint: keep the file as evidence, and go on in a new log", *path, err))
		} else if damaged || errors.Is(err, locallog.ErrClosed) {
			return evidence.Bad(fmt.Errorf("%s: %w", *path, err))
		}
		return err
	}
	return cmd
}

// readingLocalLog is onLocalLog for commands that only read.
func readingLocalLog(cmd *cobra.Command, run func(path string, f *locallog.File, args []string) error) *cobra.Command {
	return onLocalLog(cmd, func(path string, args []string) error {
		f, err := locallog.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		return run(path, f, args)
	})
}

func localAppendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "append --log FILE [RECEIPT...]",
		Short: "Verify receipts or statements, and append them",
		Long: `Verify receipts or statements, and append them, creating the log if need be.

A RECEIPT is a statement; or one receipt, JSON Lines or a JSON array of them;
or an emitter's SQLite store; or a directory of these; or - for standard input,
which is the default. A chain is appended in order of sequence.
Either all are on disk when the command succeeds, or the log is unchanged.`,
		Example: "  scitt-cli local append --log agent.log --key agent://plant/7=agent.pem.pub receipt.json",
	}
	options, asJSON := cli.SignerFlags(cmd), cli.JSONFlag(cmd)
	origin := cmd.Flags().String("origin", "", "`NAME` of a new log in its checkpoints (default a random one)")
	return onLocalLog(cmd, func(path string, args []string) error {
		opts, err := options()
		if err != nil {
			return err
		}
		if len(args) == 0 {
			args = []string{input.Stdin}
		}
		documents, places, err := evidence.ReadDocuments(cmd.Context(), args, cli.Skipper(cmd))
		if err != nil {
			return err
		}
		first, err := locallog.Log{Path: path, Origin: *origin, Options: opts}.Append(documents...)
		if refusal, ok := errors.AsType[*locallog.Refusal](err); ok {
			return fmt.Errorf("nothing was appended: %w", evidence.FaultOf(places[refusal.Document], refusal.Result.Report))
		} else if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cmd.OutOrStdout(), map[string]uint64{"first": first, "appended": uint64(len(documents))})
		}
		cli.Linef(cmd.OutOrStdout(), "Appended %s to %s, which now has %d.", textfile.Count(len(documents), "record", "records"), path, first+uint64(len(documents)))
		return nil
	})
}

// notOver refuses an output that would replace the log.
func notOver(log, out string) error {
	a, errA := os.Stat(log)
	b, errB := os.Stat(out)
	if errA == nil && errB == nil && os.SameFile(a, b) {
		return errors.New("--out names the log itself")
	}
	return nil
}

func localSealCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "seal --log FILE --key FILE",
		Short: "Append a signed checkpoint",
		Long: `Append a signed checkpoint of the whole log.

A seal shows that the records under it were not changed, removed or reordered.
Only a copy kept elsewhere can show that the log was not cut short.`,
		Example: "  scitt-cli local seal --log agent.log --key agent.pem --out /media/usb/agent.checkpoint",
		Args:    cli.Args(0, 0),
	}
	key := cmd.Flags().String("key", "", "Ed25519 private key `FILE` that signs the seal")
	out := cmd.Flags().String("out", "", "`FILE` for a copy of the checkpoint, or -")
	final := cmd.Flags().Bool("final", false, "close the log for good")
	asJSON := cli.JSONFlag(cmd)
	return onLocalLog(cmd, func(path string, _ []string) error {
		signer, err := cli.LoadSigner(*key)
		if err = errors.Join(err, notOver(path, *out)); err != nil {
			return err
		}
		signed, err := locallog.Log{Path: path}.Seal(signer.Crypto(), *final)
		if err != nil {
			return err
		}
		if *out != "" {
			if err := cli.Save(cmd.OutOrStdout(), *out, signed); err != nil {
				return fmt.Errorf("the log is sealed, but: %w\nhint: keep this checkpoint:\n%s", err, signed)
			}
		}
		c, err := scitt.ParseCheckpoint(signed)
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, *out), struct {
				scitt.Checkpoint
				Final  bool   `json:"final"`
				Signed string `json:"checkpoint"`
			}{c, *final, string(signed)})
		}
		if *final {
			cli.Linef(cli.Notes(cmd, *out), "Sealed %s as %s, and closed the log.", textfile.Count(c.Size-1, "record", "records"), signer.DID())
		} else {
			cli.Linef(cli.Notes(cmd, *out), "Sealed %s as %s.", textfile.Count(c.Size, "record", "records"), signer.DID())
		}
		return nil
	})
}

package agent

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/verify"
)

func registerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "register FILE...",
		Short: "Log statements, receipts or any files, and keep the proofs",
		Long: `Log statements, receipts or any files, and keep the proofs.

A FILE is a signed statement; or one receipt, JSON Lines or a JSON array of
them; or an emitter's SQLite store, a bundle or a local log, whose contents are
logged; or any other file; or a directory of these; or - for standard input.
What is not yet a statement is wrapped in one with --key and --feed. A chain is
sent in order of sequence, and a private key is refused.

A refusal is reported with its file and line, and the rest goes on. Run again
with the same key, feed and fingerprint, it logs nothing twice.`,
		Example: "  scitt-cli register --key agent.pem --feed acme/support-bot receipts.jsonl",
		Args:    cli.Args(1, -1),
	}
	r := &registrar{wrapper: cli.WrapFlags(cmd)}
	conn := cli.ConnectionFlags(cmd)
	cmd.Flags().StringVar(&r.out, "out", "", "`PATH` for the transparent statement (default the input's name and .scitt), or a directory for many")
	workers := cmd.Flags().Int("concurrency", 32, "how many statements are under way at once")
	r.asJSON = cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, args []string) error {
		r.client = c
		return r.run(cmd, args, max(*workers, 1))
	})
}

type registrar struct {
	wrapper *evidence.Wrapper
	client  *client.Client
	out     string
	asJSON  *bool
	// many is set before the first of several submissions is handed out.
	many atomic.Bool
}

// A submission is one that the log may have answered.
type submission struct {
	*evidence.Submission
	registered *client.Registration
	saved      string
}

func (r *registrar) run(cmd *cobra.Command, paths []string, workers int) error {
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	progress, total := cli.NewProgress(cmd.ErrOrStderr(), "registered"), sizeOf(paths)
	defer progress.Clear()
	var created, existing, refusals uint64
	for s := range parallel.Map(r.submissions(ctx, paths), workers, func(s *submission) *submission { return r.submit(ctx, s) }) {
		switch {
		case s.Err != nil && !client.Refused(s.Err) && !evidence.IsBad(s.Err):
			cancel()
			if created+existing > 0 {
				return fmt.Errorf("%s: %w\nhint: run the command again to go on; nothing is logged twice", evidence.Place(s.Path, s.Line), s.Err)
			}
			return fmt.Errorf("%s: %w", evidence.Place(s.Path, s.Line), s.Err)
		case s.Err != nil:
			refusals++
			progress.Clear()
		case s.registered.Existing:
			existing++
		default:
			created++
		}
		if err := r.report(cmd, s); err != nil {
			return err
		}
		progress.Update(created+existing, float64(r.wrapper.BytesRead.Load())/float64(total))
	}
	if progress.Clear(); r.many.Load() && !*r.asJSON {
		cli.Linef(cmd.OutOrStdout(), "%d registered, %d in the log already, %d refused", created, existing, refusals)
		if r.out == "" && created+existing > 0 {
			cli.Linef(cmd.ErrOrStderr(), "Every log receipt was verified. To keep them, run again with --out DIR.")
		}
	}
	return cli.Status(refusals > 0, false, cmd.Context().Err())
}

// sizeOf returns the size of all the input, or -1 if it cannot be known.
func sizeOf(paths []string) (total int64) {
	for path, listErr := range input.Paths(paths) {
		info, err := os.Stat(path)
		if err != nil || listErr != nil {
			return -1
		}
		total += info.Size()
	}
	return total
}

// submissions stays one ahead, to know from the start whether there are many.
func (r *registrar) submissions(ctx context.Context, paths []string) iter.Seq[*submission] {
	return func(yield func(*submission) bool) {
		var held *submission
		release := func() bool {
			if held.Rotates() {
				r.submit(ctx, held)
			}
			return yield(held)
		}
		for s := range r.wrapper.Submissions(paths) {
			if held != nil {
				if r.many.Store(true); !release() {
					return
				}
			}
			held = &submission{Submission: s}
		}
		if held != nil {
			release()
		}
	}
}

// submit takes a submission as far as it can go. Calling it again does nothing.
func (r *registrar) submit(ctx context.Context, s *submission) *submission {
	if r.wrapper.Wrap(s.Submission); s.Err != nil || s.registered != nil {
		return s
	}
	registered, err := r.client.Register(ctx, s.Statement)
	if s.Err = err; err == nil {
		s.registered = &registered
		s.Err = r.save(s)
	}
	return s
}

func (r *registrar) save(s *submission) error {
	// Other logs' receipts stay attached.
	logReceipts := [][]byte{s.registered.LogReceipt}
	for _, other := range s.Statement.LogReceipts {
		if !bytes.Equal(other, logReceipts[0]) {
			logReceipts = append(logReceipts, other)
		}
	}
	transparent := s.Statement.Transparent(logReceipts...)
	switch info, err := os.Stat(r.out); {
	case r.out == "" && (r.many.Load() || s.Path == input.Stdin):
		return nil
	case r.out != input.Stdin && (r.many.Load() || strings.HasSuffix(r.out, "/") || err == nil && info.IsDir()):
		s.saved = filepath.Join(r.out, s.Statement.ID().String()+evidence.TransparentSuffix)
		// No sync for each of thousands: the log can give any of them again.
		return errors.Join(os.MkdirAll(r.out, 0o755), os.WriteFile(s.saved, transparent, 0o644))
	}
	s.saved = cmp.Or(r.out, strings.TrimSuffix(s.Path, evidence.TransparentSuffix)+evidence.TransparentSuffix)
	return cli.Save(os.Stdout, s.saved, transparent)
}

func (r *registrar) report(cmd *cobra.Command, s *submission) error {
	out := cli.Notes(cmd, r.out)
	if *r.asJSON {
		line := struct {
			File         string    `json:"file"`
			Line         int       `json:"line,omitzero"`
			Status       string    `json:"status"`
			ID           string    `json:"id,omitempty"`
			Index        uint64    `json:"index,omitzero"`
			RegisteredAt time.Time `json:"registered_at,omitzero"`
			Saved        string    `json:"saved,omitempty"`
			Reason       string    `json:"reason,omitempty"`
			Detail       string    `json:"detail,omitempty"`
		}{File: s.Path, Line: s.Line, Status: "refused", Saved: s.saved}
		if p, ok := errors.AsType[*api.Problem](s.Err); ok {
			line.Reason, line.Detail = p.Reason, p.Detail
		} else if s.Err != nil {
			line.Reason, line.Detail = "malformed", s.Err.Error()
		} else {
			line.ID, line.Index, line.RegisteredAt = s.registered.ID.String(), s.registered.Index, s.registered.Time
			line.Status = map[bool]string{false: "registered", true: "existing"}[s.registered.Existing]
		}
		return cli.JSON(out, line)
	}
	if s.Err != nil {
		cli.Linef(cmd.ErrOrStderr(), "%s: refused: %v", evidence.Place(s.Path, s.Line), s.Err)
	} else if !r.many.Load() {
		verb := map[bool]string{false: "Registered as", true: "Already registered as"}[s.registered.Existing]
		cli.Linef(out, "%s entry %d of %s, and the log receipt is verified.", verb, s.registered.Index, s.registered.Origin)
		table := cli.NewTable(out)
		table.Field("  id", s.registered.ID.String())
		table.Field("  saved", s.saved)
		return table.Flush()
	}
	return nil
}

func signCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sign --key FILE --feed FEED FILE",
		Short:   "Wrap a file in a signed statement",
		Example: "  scitt-cli sign --key agent.pem --feed acme/support-bot --out receipt.cose receipt.json",
		Args:    cli.Args(1, 1),
	}
	wrapper := cli.WrapFlags(cmd)
	out := cmd.Flags().String("out", "", "`FILE` for the statement, or - (default the input's name and .cose)")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if _, _, err := wrapper.Signer(); err != nil {
			return err
		}
		s, err := wrapper.One(cmd.Context(), args[0])
		if err == nil {
			if _, report := verify.Decode(s); report.Fault() != nil {
				err = evidence.Bad(report.Err()) // no log would take it
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		path := cmp.Or(*out, args[0]+".cose")
		if *out == "" && args[0] == input.Stdin {
			path = input.Stdin
		}
		if err := cli.Save(cmd.OutOrStdout(), path, s.Bytes()); err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, path), map[string]string{"id": s.ID().String(), "issuer": s.Issuer, "feed": s.Feed, "saved": path})
		}
		cli.Linef(cli.Notes(cmd, path), "Signed statement %s, saved in %s", s.ID(), path)
		return nil
	}
	return cmd
}

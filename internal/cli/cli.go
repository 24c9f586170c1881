// Package cli is what the two programs share: exit statuses, flags from the
// environment, and output that is safe for a terminal.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/evidence"
)

// version is set when a release is built.
var version string

// Version returns the release, or else the version of the module.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "(devel)" && info.Main.Version != "" {
		return info.Main.Version
	} else if version == "" {
		return "devel"
	}
	return version
}

// The exit statuses other than 0.
const (
	ExitBad       = 1 // the evidence is invalid, malformed, drifted, forked or refused
	ExitUnchecked = 2 // usage, a missing file or key, the network
)

// An Exit ends a command that has said all it has to say.
type Exit int

func (e Exit) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// Status returns the error that ends a command which has printed its findings.
func Status(bad, unchecked bool, err error) error {
	switch {
	case bad:
		return cmp.Or(evidence.Bad(err), error(Exit(ExitBad)))
	case unchecked && err == nil:
		return Exit(ExitUnchecked)
	}
	return err
}

// Run runs a program and returns its exit status. explain, if set, may mark an
// error as Bad and add a hint to it.
func Run(root *cobra.Command, explain func(error) error) int {
	root.Version, root.SilenceErrors, root.SilenceUsage = Version(), true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w\nhint: see %s --help", err, cmd.CommandPath())
	})
	prepare := root.PersistentPreRunE
	root.PersistentPreRunE = func(cmd *cobra.Command, args []string) error {
		if err := checkFlags(cmd, os.Args[1:]); err != nil || prepare == nil {
			return err
		}
		return prepare(cmd, args)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal kills

	err := root.ExecuteContext(ctx)
	if exit, ok := errors.AsType[Exit](err); ok || err == nil {
		return int(exit)
	}
	if explain != nil {
		err = explain(err)
	}
	for line := range strings.SplitSeq(strings.TrimSpace(root.Name()+": "+err.Error()), "\n") {
		fmt.Fprintln(root.ErrOrStderr(), textfile.Printable(strings.ReplaceAll(line, "\t", "  ")))
	}
	if evidence.IsBad(err) {
		return ExitBad
	}
	return ExitUnchecked
}

// Group returns a command that only holds others. Unlike cobra's own, it fails
// when it is given an unknown one.
func Group(use, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		return errors.Join(cmd.Help(), Exit(ExitUnchecked))
	}}
	group.AddCommand(commands...)
	return group
}

// Args wants from least to most arguments, with most < 0 for no limit.
func Args(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("usage: %s\nhint: see %s --help", cmd.UseLine(), cmd.CommandPath())
		}
		return nil
	}
}

// HeapFloor keeps the garbage collector from running until the heap has grown
// by about this many bytes, and holds until release is called. With only a few
// megabytes live, Go would otherwise collect hundreds of times a second. The
// block is never touched, so it takes no memory itself.
func HeapFloor(bytes int) (release func()) {
	block := make([]byte, bytes)
	return func() { runtime.KeepAlive(block) }
}

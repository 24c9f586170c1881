package compliance

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/identity"
)

// filterFlags gives a command a flag for each filter, and keeps it from running
// with a filter that could match nothing.
func filterFlags(cmd *cobra.Command, f *api.Filter) {
	for _, p := range f.Params() {
		switch name := strings.ReplaceAll(p.Name, "_", "-"); name {
		case "agent", "issuer":
			signerFlag(cmd, p.Value, name, p.Usage)
		default:
			cmd.Flags().StringVar(p.Value, name, "", p.Usage)
		}
	}
	cmd.Flags().Lookup("flagged").NoOptDefVal = "true"
	before(cmd, func() error {
		_, err := entry.Select(*f, time.Now())
		return err
	})
}

// signerFlag adds a flag that names a signer, by its ID or by a file with its key.
func signerFlag(cmd *cobra.Command, id *string, name, usage string) {
	cmd.Flags().StringVar(id, name, "", usage+": an `ID`, or a key file")
	before(cmd, func() error {
		if *id == "" || strings.HasPrefix(*id, "did:") || strings.Contains(*id, "://") {
			return nil
		}
		key, err := input.Load(*id, identity.ParsePublicKey)
		_, noFile := errors.AsType[*fs.PathError](err)
		switch {
		case err == nil:
			// A policy may pin the same key under another name, so say which one is meant.
			cli.Linef(cmd.ErrOrStderr(), "Taking --%s %s as %s", name, *id, key.DID())
			*id = key.DID()
		case !noFile || slices.Contains([]string{".pem", ".pub", ".jwk", ".key"}, strings.ToLower(filepath.Ext(*id))):
			return fmt.Errorf("--%s: %w", name, err)
		}
		return nil
	})
}

// before adds a step to those that a command takes once its flags are read.
func before(cmd *cobra.Command, step func() error) {
	earlier := cmd.PreRunE
	cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
		if earlier != nil {
			if err := earlier(cmd, args); err != nil {
				return err
			}
		}
		return step()
	}
}

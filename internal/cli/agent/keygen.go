// Package agent holds the commands that make, sign and log receipts.
package agent

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/identity"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{keygenCommand(), receiptCommand(), fingerprintCommand(), signCommand(), registerCommand(), localCommand()}
}

func keygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keygen",
		Short:   "Make a signing key and print its did:key",
		Example: "  scitt-cli keygen --out agent.pem",
		Args:    cli.Args(0, 0),
	}
	out := cmd.Flags().String("out", "agent.pem", "`FILE` for the private key; the public key goes in FILE.pub")
	kind := string(identity.Ed25519)
	cmd.Flags().Var(oneOf(&kind, kind, string(identity.P256), string(identity.P384), string(identity.P521), string(identity.RSA)), "type", "`KIND` of key: Ed25519, P-256, P-384, P-521 or RSA")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *out == input.Stdin {
			return errors.New("a private key is written only to a file that others cannot read; name one with --out")
		}
		signer, err := identity.Generate(identity.Kind(kind))
		if err != nil {
			return err
		}
		private, err := signer.PEM()
		if err != nil {
			return err
		}
		if err := durable.Create(*out, private, 0o600); errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and a key is never overwritten\nhint: choose another name with --out", *out)
		} else if err != nil {
			return err
		}
		if err := durable.Replace(*out+".pub", signer.Public().PEM(), 0o644); err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cmd.OutOrStdout(), map[string]string{"did": signer.DID(), "private_key": *out, "public_key": *out + ".pub"})
		}
		cli.Linef(cmd.OutOrStdout(), "%s", signer.DID())
		return nil
	}
	return cmd
}

package admin

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/load"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/verify"
)

func loadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load --url URL --statements N",
		Short: "Measure how fast a log registers statements",
		Long: `Make statements, register them from many clients at once, verify every log
receipt, and print the rate and the latencies.

The entries stay in the log for ever, so use a staging log. Its policy must let
did:key issuers write to the feeds, and its --rate-limit caps the result.`,
		Args: cli.Args(0, 0),
	}
	conn, flags := cli.ConnectionFlags(cmd), cmd.Flags()
	statements := flags.Int("statements", 0, "how many statements to register; each takes about 2 KB of memory here")
	clients := flags.Int("clients", 256, "how many clients send at once")
	agents := flags.Int("agents", 100, "how many issuers there are, each with a feed")
	prefix := flags.String("feed-prefix", "load/", "what the feeds' names start with")
	format := flags.String("format", outcome.Name, "the receipts' `FORMAT`")
	kind := flags.String("type", string(identity.Ed25519), "`KIND` of key that signs the statements")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if min(*statements, *clients, *agents) < 1 {
			return errors.New("--statements, --clients and --agents must be above 0\nhint: try --statements 50000, on a log that may keep them for ever")
		}
		format, err := typed.Choice(*format, verify.Formats()...)
		if err != nil {
			return fmt.Errorf("--format: %w", err)
		}
		kind, err := typed.Choice(*kind, string(identity.Ed25519), string(identity.P256), string(identity.P384), string(identity.P521), string(identity.RSA))
		if err != nil {
			return fmt.Errorf("--type: %w", err)
		}
		config, err := conn.Config()
		if err != nil {
			return err
		}
		c, err := client.New(config)
		if err != nil {
			return err
		}
		target := load.Target{URLs: []string{c.URL()}, Token: config.Token, TLS: config.TLS}
		trust, err := c.UpdateTrust(cmd.Context())
		if err != nil {
			return err
		}
		workload, err := load.NewWorkload(format, identity.Kind(kind), *agents, *prefix)
		if err != nil {
			return err
		}
		requests, err := workload.Make(*statements)
		if err != nil {
			return err
		}
		r, err := load.Run(cmd.Context(), target, requests, *clients)
		if err == nil {
			err = load.Verify(trust, requests)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(cmd.OutOrStdout(), r)
		}
		table := cli.NewTable(cmd.OutOrStdout())
		table.Row("registered", fmt.Sprintf("%d statements of %d bytes in %.1f s; every log receipt verifies", r.Statements, r.Bytes, r.Seconds))
		table.Row("rate", fmt.Sprintf("%.0f a second, from %s", r.PerSecond, textfile.Count(r.Clients, "client", "clients")))
		table.Row("latency", fmt.Sprintf("p50 %.2f ms, p99 %.2f ms, max %.2f ms", r.P50, r.P99, r.Max))
		if r.Deferred > 0 {
			table.Row("put off", fmt.Sprintf("%d times, by 429 or 503", r.Deferred))
		}
		return table.Flush()
	}
	return cmd
}

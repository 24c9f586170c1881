// Package monitoring holds the commands that watch and replay a log.
package monitoring

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/internal/monitor"
	"github.com/scittd/scittd/pkg/client"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{monitorCommand(), auditCommand()}
}

func monitorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "monitor --url URL --trust FILE --state DIR",
		Short: "Follow a log, and catch a fork or a rollback",
		Long: `Follow a log, and check each head against the last one that was trusted. With
read access, also report policy changes, erasures, flagged fingerprints, and
entries of the issuers and feeds that are watched.

A fork, a rollback or a bad proof ends it with exit status 1. The evidence of a
fork is saved in the state directory, for verify. With --once, a missing quorum
of witnesses is also status 1, and an outage is 2.`,
		Example: `  scitt-cli monitor --url https://log.example.com --url https://cdn.example.com --trust trust.json --state monitor
  scitt-cli monitor --url https://log.example.com --trust trust.json --state mine --watch-issuer did:key:z6Mk... --once`,
		Args: cli.Args(0, 0),
	}
	var config monitor.Config
	conn, flags, asJSON := cli.CredentialFlags(cmd), cmd.Flags(), cli.JSONFlag(cmd)
	urls := conn.Flags.StringArray("url", nil, "the log's `URL` (or $SCITT_URL); may be repeated, to compare its replicas and caches")
	conn.Flags.StringVar(&conn.Trust, "trust", "", "trust `FILE` with the log's keys (or $SCITT_TRUST)")
	conn.Flags.StringVar(&config.Webhook, "webhook", "", "also POST each alert as JSON to this `URL` (or $SCITT_WEBHOOK)")
	flags.AddFlagSet(conn.Flags)
	flags.StringVar(&config.StateDir, "state", "", "`DIR` for the trusted head, and for evidence")
	flags.StringArrayVar(&config.Issuers, "watch-issuer", nil, "report statements and receipts signed as this `ID`; may end in * and be repeated")
	flags.StringArrayVar(&config.Feeds, "watch-feed", nil, "report entries of this `FEED`; may end in * and be repeated")
	flags.Var(typed.SpanFlag(&config.WitnessPatience, fetch.WitnessPatience), "witness-wait", "time that the trust file's witnesses have to cosign a head")
	from := flags.Uint64("from", 0, "with a new state, report entries from this `INDEX` on (default only new ones)")
	once := flags.Bool("once", false, "check once and exit")
	interval := new(time.Duration)
	flags.Var(typed.SpanFlag(interval, 20*time.Second), "interval", "longest time between checks")
	metricsListen := flags.String("metrics-listen", "", "serve /metrics at this `ADDRESS`, in plain HTTP and to anyone")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		reach, err := conn.Config()
		switch {
		case err != nil:
			return err
		case len(*urls) == 0 || reach.Trust == nil || config.StateDir == "":
			return errors.New("monitor needs --url, --trust and --state\nhint: make a trust file with: scitt-cli trust --url URL --out FILE")
		case *interval <= 0:
			return errors.New("--interval must be above 0")
		}
		reach.Attempts = 3 // the next check is a retry too
		for _, reach.URL = range *urls {
			if reach.URL, err = cli.LogURL(reach); err != nil {
				return err
			}
			c, err := client.New(reach)
			if err != nil {
				return err
			}
			config.Logs = append(config.Logs, c)
		}
		if flags.Changed("from") {
			config.From = from
		}
		config.HasToken = reach.Token != ""
		registry := prometheus.NewRegistry()
		config.Trust, config.Metrics, config.Print = reach.Trust, registry, alertPrinter(cmd.OutOrStdout(), *asJSON)
		config.Notice = config.Print
		m, err := monitor.Open(config)
		if err != nil {
			return err
		}
		defer m.Close()
		if *metricsListen != "" {
			server, err := serveMetrics(cmd.ErrOrStderr(), *metricsListen, registry)
			if err != nil {
				return err
			}
			defer server.Close()
		}
		if !*once {
			return monitorStatus(m.Run(cmd.Context(), *interval))
		}
		gravest, err := m.Check(cmd.Context())
		if head := m.Trusted(); err == nil && gravest == "" && !*asJSON {
			cli.Linef(cmd.OutOrStdout(), "OK: %s is consistent at size %d", head.Origin, head.Size)
		}
		return monitorStatus(gravest, err)
	}
	return cmd
}

func monitorStatus(gravest monitor.Kind, err error) error {
	return cli.Status(gravest.Misbehaviour() || gravest == monitor.NoQuorum, gravest == monitor.Outage, err)
}

func alertPrinter(w io.Writer, asJSON bool) func(monitor.Alert) error {
	return func(a monitor.Alert) error {
		if asJSON {
			return cli.JSON(w, a)
		}
		if a.URL != "" {
			a.Detail = a.URL + ": " + a.Detail
		}
		cli.Linef(w, "%s %s %s", cli.Time(a.Time), strings.ToUpper(cli.Words(a.Kind)), a.Detail)
		return nil
	}
}

func serveMetrics(notes io.Writer, address string, registry *prometheus.Registry) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w\nhint: choose another address with --metrics-listen", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it ends when the server is closed
	cli.Linef(notes, "serving metrics at http://%s/metrics", listener.Addr())
	return server, nil
}

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit --url URL --trust FILE",
		Short: "Replay a whole log, and name its first bad entry",
		Long: `Replay a log from outside: rehash every statement, rebuild the tree up to the
signed head, repeat every admission under the policy and keys of its time, and
compare the tiles and the feed listings with the result.

Without read access to all feeds, only the tree is checked.`,
		Example: "  scitt-cli audit --url https://log.example.com --trust trust.json --state audit.state",
		Args:    cli.Args(0, 0),
	}
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	state := cmd.Flags().String("state", "", "keep progress in `FILE`, and go on from where it stands")
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		if conn.Trust == "" {
			cli.Linef(cmd.ErrOrStderr(), "warning: without --trust, the log's own word is taken for its keys")
		}
		opts := audit.Options{StatePath: *state, HasToken: conn.Token != ""}
		return cli.Audit(cmd.OutOrStdout(), cmd.ErrOrStderr(), *asJSON, opts, func(opts audit.Options) (audit.Report, error) {
			return audit.Remote(cmd.Context(), c, opts)
		})
	})
}

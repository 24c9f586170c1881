package operator

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/witness"
)

// exposedRate is each client's limit where none is set and strangers can connect.
const exposedRate = 1000

// serving is the flags of serve that are not about where the log is or who may use it.
type serving struct {
	config                   server.Config
	metricsListen, logFormat string
	logLevel                 slog.Level
	clientTimeout            time.Duration
}

func servingFlags(cmd *cobra.Command) *serving {
	s, flags, defaults := new(serving), cmd.Flags(), server.DefaultLimits()
	flags.StringVar(&s.config.PublicURL, "public-url", "", "the log's `URL` as clients know it, for Location headers")
	flags.StringVar(&s.metricsListen, "metrics-listen", "", "serve /metrics at this `ADDRESS` only, in plain HTTP and to anyone")
	flags.Int64Var(&s.config.Limits.StatementBytes, "max-statement-bytes", defaults.StatementBytes, "size of the largest statement")
	flags.IntVar(&s.config.Limits.Depth, "max-depth", defaults.Depth, "deepest nesting of CBOR and of JSON payloads")
	flags.IntVar(&s.config.Limits.NameLength, "max-name-length", defaults.NameLength, "most characters in an issuer or a feed")
	flags.IntVar(&s.config.Limits.Queue, "queue-size", defaults.Queue, "registrations under way at once, beyond which the answer is 503")
	flags.Float64Var(&s.config.Limits.Rate, "rate-limit", 0, fmt.Sprintf("requests a second for each client, or 0 for no limit (default %d, but none on loopback)", exposedRate))
	flags.Var(typed.SpanFlag(&s.clientTimeout, 30*time.Second), "client-timeout", "time that a client has to send a request")
	flags.StringVar(&s.logFormat, "log-format", "text", "`FORMAT` of the service's own log: text or json")
	flags.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "least `LEVEL` to log: debug, info, warn or error")
	return s
}

func (s *serving) check() (err error) {
	switch limits, most := s.config.Limits, server.DefaultLimits(); {
	case limits.StatementBytes < 1 || limits.StatementBytes > 32<<20:
		return errors.New("--max-statement-bytes must be from 1 to 33554432 (32 MiB)")
	case limits.Depth < 4 || limits.Depth > most.Depth:
		return fmt.Errorf("--max-depth must be from 4 to %d, the most that verifiers read", most.Depth)
	case limits.NameLength < 1 || limits.NameLength > most.NameLength:
		return fmt.Errorf("--max-name-length must be from 1 to %d, the most that verifiers read", most.NameLength)
	case limits.Queue < 1 || limits.Rate < 0 || s.clientTimeout <= 0:
		return errors.New("--queue-size and --client-timeout must be above 0, and --rate-limit not below")
	}
	if s.logFormat, err = typed.Choice(s.logFormat, "text", "json"); err != nil {
		return errors.New("--log-format must be text or json")
	}
	if s.config.PublicURL != "" {
		public, err := typed.URL(s.config.PublicURL)
		if err != nil {
			return fmt.Errorf("--public-url: %w", err)
		}
		s.config.PublicURL = public.String()
	}
	return nil
}

func (s *serving) logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: s.logLevel}
	if s.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve the log, creating it if there are neither keys nor a log",
		Args:  cli.Args(0, 0),
	}
	cmd.Flags().SortFlags = false
	c := locationFlags(cmd)
	open := newLogFlags(cmd, c)
	cmd.Flags().BoolVar(&c.ReadOnly, "read-only", false, "serve proofs, tiles and queries without the private keys, as from a standby database")
	e, s, witnesses := exposureFlags(cmd), servingFlags(cmd), witnessFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		defer cli.HeapFloor(64 << 20)()
		ctx, config := cmd.Context(), &s.config
		config.Logger, config.Metrics = s.logger(cmd.ErrOrStderr()), server.NewMetrics()
		config.Exposed, config.Proxied, config.SeparateMetrics = e.exposed(), e.proxyTLS, s.metricsListen != ""
		if config.Exposed && !cmd.Flags().Changed("rate-limit") {
			config.Limits.Rate = exposedRate
		}
		if err := errors.Join(e.check(), s.check()); err != nil {
			return err
		}
		tlsConfig, tlsErr := e.tlsConfig(config.Logger)
		if c.Web, err = e.web(); err != nil || tlsErr != nil {
			return errors.Join(tlsErr, err)
		}
		c.Logger, c.QueueSize, c.Committed = config.Logger, config.Limits.Queue, config.Metrics.Committed
		in, err := open(ctx)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, in.Close()) }()
		if config.Access, err = e.authenticator(ctx, in.Store); err != nil {
			return err
		}
		collect, err := witnesses(in, config.Metrics.Registry, config.Logger)
		if err != nil {
			return err
		}
		config.Console = in.Console(config.Access, config.Logger)
		return s.run(cmd, in, c, e.listen, tlsConfig, collect)
	}
	return cmd
}

// run serves until the command's context ends, and then answers what is in flight.
func (s *serving) run(cmd *cobra.Command, in *instance.Instance, c *instance.Config, address string, tlsConfig *tls.Config, task background) error {
	handler := in.Server(s.config)
	group, ctx := errgroup.WithContext(cmd.Context())
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, handler.Drain)

	url, err := s.listen(ctx, group, address, handler, tlsConfig)
	if err == nil && s.metricsListen != "" {
		mux := http.NewServeMux()
		mux.Handle("GET /metrics", s.config.Metrics)
		var metricsURL string
		metricsURL, err = s.listen(ctx, group, s.metricsListen, mux, nil)
		s.config.Logger.Info("serving metrics", "url", metricsURL+"/metrics")
	}
	if err == nil {
		cli.Linef(cmd.OutOrStdout(), "scittd %s is serving at %s", cli.Version(), url)
		err = describe(ctx, cmd.OutOrStdout(), in, c)
	}
	if err != nil {
		cancel()
		return errors.Join(err, group.Wait())
	}
	s.config.Logger.Info("serving", "url", url, "origin", in.Log.Known().Origin, "size", in.Log.Known().Size, "read_only", c.ReadOnly)
	group.Go(func() error { task(ctx); return nil })
	defer s.config.Logger.Info("stopped")
	return group.Wait()
}

// listen starts a server in group, and returns its URL.
func (s *serving) listen(ctx context.Context, group *errgroup.Group, address string, handler http.Handler, tlsConfig *tls.Config) (string, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", fmt.Errorf("%w\nhint: choose another address with --listen", err)
	}
	srv := &http.Server{
		Handler: handler, TLSConfig: tlsConfig, ErrorLog: slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: min(10*time.Second, s.clientTimeout), ReadTimeout: s.clientTimeout,
		WriteTimeout: s.clientTimeout + time.Minute, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 256 << 10, // a query may hold a percent-encoded feed and issuer
	}
	scheme, serve := "http://", srv.Serve
	if tlsConfig != nil {
		scheme, serve = "https://", func(l net.Listener) error { return srv.ServeTLS(l, "", "") }
	}
	group.Go(func() error {
		if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() error {
		<-ctx.Done()
		patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
		defer cancel()
		return srv.Shutdown(patience)
	})
	return scheme + listener.Addr().String(), nil
}

// A background task runs until its context ends.
type background func(context.Context)

// witnessFlags gives serve its witness flags, and returns what sets up the
// collection of cosignatures from them.
func witnessFlags(cmd *cobra.Command) func(*instance.Instance, prometheus.Registerer, *slog.Logger) (background, error) {
	var config witness.Config
	named := cmd.Flags().StringArray("witness", nil, "collect cosignatures from a witness, given by its verifier key and URL as `KEY@URL`; may be repeated")
	cmd.Flags().IntVar(&config.Quorum, "witness-quorum", 1, "publish no cosigned checkpoint with fewer cosignatures than this")
	cmd.Flags().Var(typed.SpanFlag(&config.Patience, witness.DefaultPatience), "witness-timeout", "time after which a checkpoint is published without a witness")
	return func(in *instance.Instance, metrics prometheus.Registerer, logger *slog.Logger) (background, error) {
		if len(*named) == 0 && config.Quorum <= 1 {
			return func(context.Context) {}, nil
		}
		for _, text := range *named {
			w, err := witness.Parse(text)
			if err != nil {
				return nil, fmt.Errorf("--witness: %w", err)
			}
			config.Witnesses = append(config.Witnesses, w)
		}
		config.Log, config.Store, config.Metrics, config.Logger = in.Log, in.Store, metrics, logger
		collector, err := witness.New(config)
		if err != nil {
			return nil, fmt.Errorf("--witness: %w", err)
		}
		return collector.Run, nil
	}
}

package cli

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/client"
)

// A Connection is the flags that say how to reach a log.
type Connection struct {
	URL, Trust, Token       string
	ca, clientCert, certKey string
	Flags                   *pflag.FlagSet
}

// ConnectionFlags gives a command --url, --trust and the credential flags.
func ConnectionFlags(cmd *cobra.Command) *Connection {
	c := CredentialFlags(cmd).WithURL(cmd)
	c.Flags.StringVar(&c.Trust, "trust", "", "trust `FILE` with the log's keys (or $SCITT_TRUST); without one, the log's own word is taken for them")
	cmd.Flags().AddFlagSet(c.Flags)
	return c
}

func (c *Connection) WithURL(cmd *cobra.Command) *Connection {
	c.Flags.StringVar(&c.URL, "url", "http://127.0.0.1:8080", "the log's `URL` (or $SCITT_URL)")
	cmd.Flags().AddFlagSet(c.Flags)
	return c
}

// CredentialFlags is for commands with a --url and --trust of their own.
func CredentialFlags(cmd *cobra.Command) *Connection {
	c := &Connection{Flags: pflag.NewFlagSet("", pflag.ContinueOnError)}
	c.Flags.StringVar(&c.Token, "token", "", "bearer `TOKEN` (better in $SCITT_TOKEN, which other users cannot see)")
	c.Flags.StringVar(&c.ca, "ca", "", "`FILE` with the roots of the log's TLS certificate (or $SCITT_CA)")
	c.Flags.StringVar(&c.clientCert, "client-cert", "", "TLS client certificate `FILE` (or $SCITT_CLIENT_CERT)")
	c.Flags.StringVar(&c.certKey, "client-key", "", "`FILE` with that certificate's key (or $SCITT_CLIENT_KEY)")
	cmd.Flags().AddFlagSet(c.Flags)
	return c
}

// Config returns what the flags and the environment say.
func (c *Connection) Config() (config client.Config, err error) {
	c.Flags.VisitAll(func(f *pflag.Flag) { err = errors.Join(err, FromEnvironment(c.Flags, f, "SCITT_")) })
	config = client.Config{URL: c.URL, Token: strings.TrimSpace(c.Token), TLS: new(tls.Config)}
	if err == nil && c.Trust != "" {
		config.Trust, err = LoadTrust(c.Trust)
	}
	if err == nil && c.ca != "" {
		config.TLS.RootCAs, err = LoadPool(c.ca)
	}
	if err == nil && c.clientCert != "" {
		var pair tls.Certificate
		pair, err = tls.LoadX509KeyPair(c.clientCert, c.certKey)
		config.TLS.Certificates = []tls.Certificate{pair}
	}
	if err == nil && config.URL != "" {
		config.URL, err = LogURL(config)
	}
	return config, err
}

// ownRoute finds where a log's own routes begin in the path of one of its pages.
var ownRoute = regexp.MustCompile(`/(console|v1|entries|checkpoint|tile|healthz|readyz|openapi\.yaml|\.well-known)(/.*)?$`)

// LogURL returns the address of a log, given config.URL as someone typed it or
// copied it from a browser.
func LogURL(config client.Config) (string, error) {
	u, err := typed.URL(config.URL)
	if err != nil {
		return "", fmt.Errorf("--url: %w", err)
	}
	u = &url.URL{Scheme: u.Scheme, User: u.User, Host: strings.ToLower(u.Host), Path: u.Path, RawPath: u.RawPath}
	config.URL, config.Attempts = u.String(), 1
	c, err := client.New(config)
	if err != nil || !ownRoute.MatchString(u.Path) {
		return config.URL, err
	}
	// A proxy may serve the log under just such a path, so ask before cutting it off.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	described, err := c.Describe(ctx)
	_, unreachable := errors.AsType[*url.Error](err)
	if problem, ok := errors.AsType[*api.Problem](err); described.Origin == "" && !unreachable && (!ok || problem.Status < 500) {
		u.Path = ownRoute.ReplaceAllString(u.Path, "")
	}
	return u.String(), nil
}

func (c *Connection) Client() (*client.Client, error) {
	config, err := c.Config()
	if err != nil {
		return nil, err
	}
	return client.New(config)
}

// Run makes cmd call run with a client of the log.
func (c *Connection) Run(cmd *cobra.Command, run func(c *client.Client, args []string) error) *cobra.Command {
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		log, err := c.Client()
		if err != nil {
			return err
		}
		return run(log, args)
	}
	return cmd
}

// Explain decides an error's exit status, and adds the likely fix.
func Explain(err error) error {
	hint := func(text string) error { return fmt.Errorf("%w\nhint: %s", err, text) }
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	_, unreachable := errors.AsType[*url.Error](err)
	switch {
	case errors.Is(err, client.ErrBadProof):
		return evidence.Bad(hint("check that --url and --trust are of the same log; if they are, keep this output as evidence"))
	case client.Refused(err):
		return evidence.Bad(fmt.Errorf("refused: %w", err))
	case client.HasStatus(err, http.StatusUnauthorized):
		return hint("put a valid token in $SCITT_TOKEN, or give --token")
	case unknownAuthority:
		return hint("give the root of the log's TLS certificate with --ca")
	case unreachable:
		return hint("is the log running? Start one with `scittd serve`, or give its address with --url or $SCITT_URL")
	}
	return err
}

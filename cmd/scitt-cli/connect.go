package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
)

// A connection is the flags that say how to reach a log.
type connection struct {
	url, trust                     string
	token, ca, clientCert, certKey string
	flags                          *pflag.FlagSet
}

// connectionFlags gives a command --url, --trust and the credential flags.
func connectionFlags(cmd *cobra.Command) *connection {
	c := credentialFlags(cmd).withURL(cmd)
	c.flags.StringVar(&c.trust, "trust", "", "trust `FILE` with the log's keys (or $SCITT_TRUST); without one, the log's own word is taken for them")
	cmd.Flags().AddFlagSet(c.flags)
	return c
}

func (c *connection) withURL(cmd *cobra.Command) *connection {
	c.flags.StringVar(&c.url, "url", "http://127.0.0.1:8080", "the log's `URL` (or $SCITT_URL)")
	cmd.Flags().AddFlagSet(c.flags)
	return c
}

// credentialFlags is for commands with a --url and --trust of their own.
func credentialFlags(cmd *cobra.Command) *connection {
	c := &connection{flags: pflag.NewFlagSet("", pflag.ContinueOnError)}
	c.flags.StringVar(&c.token, "token", "", "bearer `TOKEN` (better in $SCITT_TOKEN, which other users cannot see)")
	c.flags.StringVar(&c.ca, "ca", "", "`FILE` with the roots of the log's TLS certificate (or $SCITT_CA)")
	c.flags.StringVar(&c.clientCert, "client-cert", "", "TLS client certificate `FILE` (or $SCITT_CLIENT_CERT)")
	c.flags.StringVar(&c.certKey, "client-key", "", "`FILE` with that certificate's key (or $SCITT_CLIENT_KEY)")
	cmd.Flags().AddFlagSet(c.flags)
	return c
}

// config returns what the flags and the environment say.
func (c *connection) config() (config client.Config, err error) {
	c.flags.VisitAll(func(f *pflag.Flag) { err = errors.Join(err, cli.FromEnvironment(c.flags, f, "SCITT_")) })
	config = client.Config{URL: c.url, Token: strings.TrimSpace(c.token), TLS: new(tls.Config)}
	if err == nil && c.trust != "" {
		config.Trust, err = loadTrust(c.trust)
	}
	if err == nil && c.ca != "" {
		config.TLS.RootCAs, err = loadPool(c.ca)
	}
	if err == nil && c.clientCert != "" {
		var pair tls.Certificate
		pair, err = tls.LoadX509KeyPair(c.clientCert, c.certKey)
		config.TLS.Certificates = []tls.Certificate{pair}
	}
	return config, err
}

func (c *connection) client() (*client.Client, error) {
	config, err := c.config()
	if err != nil {
		return nil, err
	}
	return client.New(config)
}

// refused reports whether the log has said no to a statement for good.
func refused(err error) bool {
	p, ok := errors.AsType[*api.Problem](err)
	if !ok || p.Reason == "" || p.Reason == "query" || p.Reason == "range" {
		return false
	}
	return p.Status == http.StatusBadRequest || p.Status == http.StatusConflict || p.Status == http.StatusRequestEntityTooLarge
}

// explain decides an error's exit status, and adds the likely fix.
func explain(err error) error {
	hint := func(text string) error { return fmt.Errorf("%w\nhint: %s", err, text) }
	problem, answered := errors.AsType[*api.Problem](err)
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	_, unreachable := errors.AsType[*url.Error](err)
	switch {
	case errors.Is(err, client.ErrBadProof):
		return cli.Bad(hint("check that --url and --trust are of the same log; if they are, keep this output as evidence"))
	case refused(err):
		return cli.Bad(fmt.Errorf("refused: %w", err))
	case answered && problem.Status == http.StatusUnauthorized:
		return hint("put a valid token in $SCITT_TOKEN, or give --token")
	case unknownAuthority:
		return hint("give the root of the log's TLS certificate with --ca")
	case unreachable:
		return hint("is the log running? Start one with `scittd serve`, or give its address with --url or $SCITT_URL")
	}
	return err
}

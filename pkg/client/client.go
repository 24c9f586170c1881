// Package client talks to a scittd log.
//
// It believes nothing that it can check: log receipts and checkpoints are
// verified before they are returned. Every request is safe to repeat, so it
// retries those that fail for a passing reason.
//
// When the log answers with an error, that error is an [*api.Problem].
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/scitt"
)

// ErrBadProof reports an answer that fails verification: the log misbehaves,
// or is not the trusted one.
var ErrBadProof = errors.New("the log's answer does not verify")

func badProof(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrBadProof, err)
}

// Config says how to reach a log. Only URL is required.
type Config struct {
	URL string
	// Trust holds the log's keys. If it is nil, the client trusts the keys that
	// the log presents first. Either way it follows signed key rotations.
	Trust *scitt.Trust
	// Token is sent as a bearer token.
	Token string
	// TLS holds any private roots and client certificate.
	TLS *tls.Config
	// HTTP, if set, replaces the HTTP client that would be made from TLS.
	HTTP *http.Client
	// Attempts is how often a request is tried. The default is 6. Answers that
	// only ask the client to slow down count a tenth.
	Attempts int
}

// A Client is safe for concurrent use.
type Client struct {
	config Config

	mu    sync.Mutex
	trust *scitt.Trust
}

// New returns a client. It sends nothing yet.
func New(config Config) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil {
		return nil, errors.New("the log's URL must look like https://log.example.com or http://127.0.0.1:8080")
	}
	config.URL = strings.TrimRight(config.URL, "/")
	if config.HTTP == nil {
		config.HTTP = &http.Client{Timeout: time.Minute, Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: config.TLS, ForceAttemptHTTP2: true,
			MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute,
		}}
	}
	return &Client{config: config, trust: config.Trust}, nil
}

// URL returns the log's URL.
func (c *Client) URL() string { return c.config.URL }

// Bounds of one exchange.
const (
	maxAnswerBytes = 128 << 20
	firstPause     = 100 * time.Millisecond
	longestPause   = 5 * time.Second
	longestAsked   = time.Minute
)

// An answer is a successful response.
type answer struct {
	header http.Header
	body   []byte
}

// do sends a request, as a POST if it has a body, until it gets a final answer.
func (c *Client) do(ctx context.Context, path string, query url.Values, body []byte) (answer, error) {
	target := c.config.URL + path
	if len(query) > 0 {
		target += "?" + query.Encode()
	}
	budget, pause := 10*cmp.Or(c.config.Attempts, 6), firstPause
	for {
		a, err := c.once(ctx, target, body)
		cost := retryCost(err)
		if budget -= cost; cost == 0 || budget <= 0 || ctx.Err() != nil {
			return a, err
		}
		// Jitter keeps clients that failed together from returning together.
		select {
		case <-time.After(max(retryAfter(a.header), pause/2) + rand.N(pause/2)):
			pause = min(2*pause, longestPause)
		case <-ctx.Done():
			return a, errors.Join(ctx.Err(), err)
		}
	}
}

// retryCost returns 0 if trying again cannot help, and otherwise the tenths of
// an attempt that this one has used.
func retryCost(err error) int {
	problem, answered := errors.AsType[*api.Problem](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil, untrusted, errors.Is(err, http.ErrSchemeMismatch), errors.Is(err, ErrBadProof):
		return 0
	case !answered, problem.Status >= 500, problem.Status == http.StatusRequestTimeout:
		return 10
	case problem.Status == http.StatusTooManyRequests:
		return 1
	}
	return 0
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, longestAsked)
	}
	if at, err := http.ParseTime(value); err == nil {
		return min(time.Until(at), longestAsked)
	}
	return 0
}

func (c *Client) once(ctx context.Context, target string, body []byte) (answer, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	request.Header.Set("Accept", "application/problem+json, */*")
	if body != nil {
		request.Header.Set("Content-Type", api.TypeCOSE)
	}
	if c.config.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.config.Token)
	}
	response, err := c.config.HTTP.Do(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	a := answer{header: response.Header}
	if a.body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1)); err != nil {
		return a, err
	}
	if len(a.body) > maxAnswerBytes {
		return a, badProof(errors.New("it is far too large"))
	}
	if response.StatusCode/100 == 2 {
		return a, nil
	}
	var problem api.Problem
	if json.Unmarshal(a.body, &problem) != nil || problem.Detail == "" {
		problem.Title = http.StatusText(response.StatusCode)
		problem.Detail = fmt.Sprintf("%s answered %s %.100q; is it a scittd log?", c.config.URL, response.Status, bytes.TrimSpace(a.body))
	}
	problem.Status = response.StatusCode
	return a, &problem
}

func (c *Client) get(ctx context.Context, path string, query url.Values) ([]byte, error) {
	a, err := c.do(ctx, path, query, nil)
	if err != nil {
		return nil, err
	}
	return a.body, nil
}

func getJSON[T any](ctx context.Context, c *Client, path string, query url.Values) (v T, err error) {
	body, err := c.get(ctx, path, query)
	if err != nil {
		return v, err
	}
	if err := json.Unmarshal(body, &v); err != nil {
		return v, fmt.Errorf("%s%s did not answer with the JSON of a scittd log: %w", c.config.URL, path, err)
	}
	return v, nil
}

// numbers makes a query from names and their values.
func numbers(values map[string]uint64) url.Values {
	query := url.Values{}
	for name, n := range values {
		query.Set(name, strconv.FormatUint(n, 10))
	}
	return query
}

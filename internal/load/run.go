package load

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Target is a log, at one or more URLs.
type Target struct {
	URLs  []string
	Token string
	TLS   *tls.Config
}

// A Result is what one run measured.
type Result struct {
	Statements int `json:"statements"`
	Clients    int `json:"clients"`
	// Bytes is the mean size of a statement.
	Bytes     int     `json:"statement_bytes"`
	Seconds   float64 `json:"seconds"`
	PerSecond float64 `json:"per_second"`
	// The latencies are in milliseconds.
	P50 float64 `json:"p50_ms"`
	P99 float64 `json:"p99_ms"`
	Max float64 `json:"max_ms"`
	// Deferred counts answers of 429 and 503, after which a client waits and tries again.
	Deferred int64 `json:"deferred"`
}

// Run registers every request from a number of clients, each with one
// connection and one request at a time.
func Run(ctx context.Context, target Target, requests []Request, clients int) (Result, error) {
	result := Result{Statements: len(requests), Clients: clients}
	conns := make([]*Conn, clients)
	for i := range conns {
		var err error
		if conns[i], err = Dial(ctx, target.URLs[i%len(target.URLs)], target); err != nil {
			return result, err
		}
		defer conns[i].Close()
	}
	took := make([]time.Duration, len(requests))
	var next, deferred atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for _, conn := range conns {
		group.Go(func() (err error) {
			for i := int(next.Add(1) - 1); i < len(requests) && err == nil; i = int(next.Add(1) - 1) {
				sent := time.Now()
				requests[i].LogReceipt, err = conn.register(ctx, requests[i].Body, &deferred)
				took[i] = time.Since(sent)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return result, err
	}
	result.Seconds, result.Deferred = time.Since(start).Seconds(), deferred.Load()
	result.PerSecond = float64(len(requests)) / result.Seconds
	result.P50, result.P99, result.Max = Quantile(took, 0.5), Quantile(took, 0.99), Quantile(took, 1)
	for _, r := range requests {
		result.Bytes += len(r.Body)
	}
	result.Bytes /= len(requests)
	return result, nil
}

// Quantile sorts times, and returns one of them in milliseconds.
func Quantile(times []time.Duration, q float64) float64 {
	slices.Sort(times)
	return times[int(q*float64(len(times)-1))].Seconds() * 1000
}

// Verify checks the log receipt of every request.
func Verify(trust *scitt.Trust, requests []Request) error {
	for err := range parallel.Map(parallel.Count(len(requests)), 0, func(i int) error {
		_, err := trust.VerifyEntry(requests[i].ID, requests[i].LogReceipt)
		return err
	}) {
		if err != nil {
			return fmt.Errorf("%w: %w", client.ErrBadProof, err)
		}
	}
	return nil
}

// A Conn is one keep-alive HTTP/1.1 connection. It costs less CPU than
// net/http's client, which matters when it shares a machine with the service.
type Conn struct {
	net.Conn
	reader       *bufio.Reader
	path, common string
	request      []byte
}

// Dial connects to a log.
func Dial(ctx context.Context, address string, target Target) (*Conn, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	c := &Conn{path: strings.TrimRight(u.EscapedPath(), "/"), common: " HTTP/1.1\r\nHost: " + u.Host + "\r\nAccept: application/problem+json, */*\r\n"}
	if target.Token != "" {
		c.common += "Authorization: Bearer " + target.Token + "\r\n"
	}
	dial := new(net.Dialer).DialContext
	if u.Scheme == "https" {
		config := cmp.Or(target.TLS.Clone(), new(tls.Config))
		config.NextProtos = nil
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	if c.Conn, err = dial(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), u.Scheme))); err != nil {
		return nil, err
	}
	c.reader = bufio.NewReader(c.Conn)
	return c, nil
}

// Do sends a GET, or a POST if there is a body, and returns the answer.
func (c *Conn) Do(path string, body []byte) (status int, answer []byte, err error) {
	if body == nil {
		c.request = fmt.Appendf(c.request[:0], "GET %s%s%s\r\n", c.path, path, c.common)
	} else {
		c.request = append(fmt.Appendf(c.request[:0], "POST %s%s%sContent-Type: application/cose\r\nContent-Length: %d\r\n\r\n", c.path, path, c.common, len(body)), body...)
	}
	if err := c.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return 0, nil, err
	}
	if _, err := c.Write(c.request); err != nil {
		return 0, nil, err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	const most = 1 << 20
	if response.ContentLength < 0 || response.ContentLength > most {
		answer, err = io.ReadAll(io.LimitReader(response.Body, most))
	} else {
		answer = make([]byte, response.ContentLength)
		_, err = io.ReadFull(response.Body, answer)
	}
	return response.StatusCode, answer, err
}

// patience is how often one statement may be put off before the run fails.
const patience = 30

func (c *Conn) register(ctx context.Context, statement []byte, deferred *atomic.Int64) ([]byte, error) {
	for tries := 0; ctx.Err() == nil; tries++ {
		status, answer, err := c.Do("/entries", statement)
		if err != nil || status == http.StatusCreated {
			return answer, err
		}
		if status != http.StatusTooManyRequests && status != http.StatusServiceUnavailable || tries == patience {
			return nil, fmt.Errorf("the log answered %d: %s", status, bytes.TrimSpace(answer))
		}
		deferred.Add(1)
		time.Sleep(time.Second)
	}
	return nil, ctx.Err()
}

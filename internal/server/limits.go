package server

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// Limits bound what clients can ask of the server. Zero means the default.
type Limits struct {
	StatementBytes int64
	// Depth and NameLength can only be lowered: verifiers read no more than
	// their defaults.
	Depth, NameLength int
	// Queue is how many registrations may be under way.
	Queue int
	// Rate is each client's requests a second. The default is no limit.
	Rate float64
}

// DefaultLimits returns the limits that apply unless others are set.
func DefaultLimits() Limits {
	return Limits{StatementBytes: 1 << 20, Depth: strictcbor.MaxDepth, NameLength: scitt.MaxNameLength, Queue: log.DefaultQueueSize}
}

func (l Limits) withDefaults() Limits {
	d := DefaultLimits()
	return Limits{cmp.Or(l.StatementBytes, d.StatementBytes), cmp.Or(l.Depth, d.Depth), cmp.Or(l.NameLength, d.NameLength), cmp.Or(l.Queue, d.Queue), l.Rate}
}

// Large bodies share a budget of memory. Small ones are bounded by their number,
// so a few slow uploads cannot hold up everyone else.
const (
	smallBody       = 16 << 10
	largeBodyBudget = 32 << 20
	// answerBudget is for the answers that their clients have yet to take.
	answerBudget = 128 << 20
)

// readBody reads a statement. The caller must call release when done with it.
func (s *Server) readBody(w http.ResponseWriter, r *request) (body []byte, release func(), err error) {
	limit := s.config.Limits.StatementBytes
	tooLarge := func() error {
		return problemf(http.StatusRequestEntityTooLarge, "too_large", "a statement may have at most %d bytes; sign a hash envelope of large content instead", limit)
	}
	if r.ContentLength > limit {
		return nil, nil, tooLarge()
	}
	var buffer bytes.Buffer
	buffer.Grow(int(min(r.ContentLength, smallBody)) + bytes.MinRead + 1)
	source := http.MaxBytesReader(w, r.Body, limit)
	release = func() {}
	_, err = buffer.ReadFrom(io.LimitReader(source, smallBody))
	if body = buffer.Bytes(); err == nil && len(body) == smallBody {
		upload := s.uploads.Begin(s.clientOf(r), func() { _ = http.NewResponseController(w).SetReadDeadline(time.Now()) }) // else it ends at the server's own deadline
		release = upload.End
		body, err = upload.Append(body, source)
	}
	if err == nil {
		return body, release, nil
	}
	release()
	if errors.Is(err, access.ErrCrowded) {
		return nil, nil, err
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, nil, tooLarge()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, nil, problemf(http.StatusRequestTimeout, "slow_client", "the statement did not arrive in time")
	}
	return nil, nil, &policy.Refusal{Reason: policy.Malformed, Detail: "the request's body is cut short"}
}

// parse reads a statement, within limits that may be below those of the parser.
func (l Limits) parse(body []byte) (*scitt.Statement, error) {
	s, err := policy.ParseStatement(body)
	switch {
	case err != nil || l.Depth == strictcbor.MaxDepth && l.NameLength == scitt.MaxNameLength:
	case max(len([]rune(s.Issuer)), len([]rune(s.Feed))) > l.NameLength:
		err = policy.Refusef(policy.Malformed, "the issuer and the feed may have at most %d characters", l.NameLength)
	case strictcbor.Deeper(body, l.Depth), strictcbor.Deeper(s.Protected, l.Depth),
		strings.Contains(strings.ToLower(s.ContentType), "json") && jsontree.Deeper(s.Payload, l.Depth):
		err = policy.Refusef(policy.Malformed, "the statement or its payload is nested more than %d levels deep", l.Depth)
	}
	return s, err
}

// A clientLimiter gives each recent client its own rate, with a burst of one
// second's worth.
type clientLimiter struct {
	rate    float64
	buckets *lru.Cache[string, *rate.Limiter]
}

// newClientLimiter returns nil if there is no limit.
func newClientLimiter(perSecond float64) *clientLimiter {
	if perSecond <= 0 {
		return nil
	}
	buckets, _ := lru.New[string, *rate.Limiter](1 << 16) // fails only for a size below 1
	return &clientLimiter{perSecond, buckets}
}

func (c *clientLimiter) allow(client string) error {
	if c == nil {
		return nil
	}
	bucket, ok := c.buckets.Get(client)
	if !ok {
		bucket = rate.NewLimiter(rate.Limit(c.rate), max(1, int(c.rate)))
		if earlier, raced, _ := c.buckets.PeekOrAdd(client, bucket); raced {
			bucket = earlier
		}
	}
	if !bucket.Allow() {
		return problemf(http.StatusTooManyRequests, "rate_limited", "each client may make %v requests a second; slow down and try again", c.rate)
	}
	return nil
}

package witness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// Config is what a Collector runs on. Log, Store and Witnesses are required.
type Config struct {
	Log       *log.Log
	Store     storage.Annex
	Witnesses []Witness
	// Quorum is the fewest cosignatures with which a checkpoint is published.
	// It defaults to 1.
	Quorum int
	// Patience is how long a request may take, and how long publication waits
	// for a witness before going on without it. It defaults to DefaultPatience.
	Patience time.Duration
	Metrics  prometheus.Registerer
	Logger   *slog.Logger
}

const DefaultPatience = 5 * time.Second

// A Collector works in rounds. Each sends one head to all witnesses, so that
// their cosignatures are of one checkpoint however their speeds differ. A round
// is settled, and its checkpoint published, when each witness has cosigned or
// has been owing a cosignature for too long. So one that is down is waited for
// once, and not again until it is back.
type Collector struct {
	Config
	http    *http.Client
	metrics metrics

	peers    []*peer
	answers  chan answer
	requests sync.WaitGroup
	// published is the size of the stored checkpoint when it was last looked at.
	published uint64
}

// A peer is a witness and how things stand with it.
type peer struct {
	Witness
	size           uint64 // that it last cosigned for this replica
	busy           bool
	owing, retryAt time.Time
	pause          time.Duration
	failure        string // the outcome of its last request, if that failed
}

type answer struct {
	peer *peer
	head *log.Head
	line string
	err  error
}

// New checks a configuration. Nothing is sent until Run.
func New(config Config) (*Collector, error) {
	config.Quorum, config.Patience = cmp.Or(config.Quorum, 1), cmp.Or(config.Patience, DefaultPatience)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	keys := config.Log.Known().Keys()
	if keys == nil {
		return nil, errors.New("a read-only replica cannot collect cosignatures; it serves those that the others collect")
	}
	if config.Patience < 0 {
		return nil, fmt.Errorf("the time allowed to a witness is %v, but must be above 0", config.Patience)
	}
	c := &Collector{Config: config, answers: make(chan answer, len(config.Witnesses)), http: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	// Verifiers will count the witnesses by the rules of a trust file.
	trust := scitt.Trust{Version: scitt.TrustVersion, Keys: []scitt.LogKeys{keys.Public()}, Quorum: config.Quorum}
	for _, w := range config.Witnesses {
		c.peers, trust.Witnesses = append(c.peers, &peer{Witness: w}), append(trust.Witnesses, w.Key)
	}
	c.metrics = newMetrics(config.Metrics, config.Witnesses)
	return c, trust.Validate()
}

// step is the least time between rounds, and the first pause after a failure.
func (c *Collector) step() time.Duration { return c.Patience / 10 }

// Run collects until ctx ends.
func (c *Collector) Run(ctx context.Context) {
	defer c.http.CloseIdleConnections()
	defer c.requests.Wait()
	_, _ = c.stored(ctx) // what is there at the start is no other replica's news
	for ctx.Err() == nil {
		err := c.round(ctx)
		if err == nil || ctx.Err() != nil {
			continue
		}
		if !errors.Is(err, errOvertaken) {
			c.Logger.Error("collecting cosignatures", "error", err)
		}
		// Replicas that take turns at random soon leave the work to one of them.
		select {
		case <-time.After(2*c.step() + rand.N(2*c.step()+1)):
		case <-ctx.Done():
		}
		for _, p := range c.peers {
			if p.failure == "" {
				p.owing = time.Time{} // it was not asked meanwhile
			}
		}
	}
}

// stored returns the published checkpoint, or nil.
func (c *Collector) stored(ctx context.Context) ([]byte, error) {
	signed, err := c.Store.Witnessed(ctx)
	if errors.Is(err, row.ErrNotFound) {
		return nil, nil
	}
	if checkpoint, err := scitt.ParseCheckpoint(signed); err == nil {
		c.published = checkpoint.Size
		c.metrics.published.Set(float64(checkpoint.Size))
	}
	return signed, err
}

// round collects cosignatures of the newest head, until it is settled and there
// is a newer one.
func (c *Collector) round(ctx context.Context) error {
	before := c.published
	if _, err := c.stored(ctx); err != nil {
		return err
	} else if c.published > before {
		return errOvertaken
	}
	head, err := c.Log.Head(ctx)
	if err != nil {
		return err
	}
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	growth := make(chan error, 1)
	c.requests.Go(func() {
		_, err := c.Log.Wait(waiting, head.Size)
		growth <- err
	})

	lines, publishedLines, grown := map[*peer]string{}, 0, false
	for start := time.Now(); ; {
		settled := c.ask(ctx, head, lines)
		if settled && len(lines) > publishedLines {
			if err := c.publish(ctx, head, lines); err != nil {
				return err
			}
			publishedLines = len(lines)
		}
		if settled && grown && time.Since(start) >= c.step() {
			return nil
		}
		var tick <-chan time.Time
		if grown || len(lines) < len(c.peers) {
			tick = time.After(c.step() / 4)
		}
		select {
		case a := <-c.answers:
			c.record(ctx, a)
			if a.head.Size == head.Size && a.err == nil {
				lines[a.peer] = a.line
			} else if a.head.Size == head.Size && errors.Is(a.err, errOvertaken) {
				return a.err
			}
		case err := <-growth:
			if grown = true; err != nil {
				return err
			}
		case <-tick:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// ask sends the head to each witness that is due to get it, and reports whether
// none is still worth waiting for.
func (c *Collector) ask(ctx context.Context, head *log.Head, lines map[*peer]string) (settled bool) {
	now, settled := time.Now(), true
	for _, p := range c.peers {
		if lines[p] != "" {
			continue
		}
		if p.owing.IsZero() {
			p.owing = now
		}
		settled = settled && now.Sub(p.owing) >= c.Patience
		if p.busy || now.Before(p.retryAt) {
			continue
		}
		p.busy = true
		size := min(p.size, head.Size)
		c.requests.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, c.Patience)
			defer cancel()
			line, err := c.cosign(ctx, p.Witness, size, head)
			c.answers <- answer{p, head, line, err}
		})
	}
	return settled
}

func (c *Collector) record(ctx context.Context, a answer) {
	p, name, outcome := a.peer, a.peer.verifier.Name(), outcomeOf(a.err)
	p.busy = false
	c.metrics.requests.WithLabelValues(name, outcome).Inc()
	if a.err != nil && outcome != outcomeOvertaken {
		if outcome != p.failure && ctx.Err() == nil {
			c.Logger.Error("a witness did not cosign", "witness", name, "outcome", outcome, "size", a.head.Size, "error", a.err)
		}
		p.failure, p.pause = outcome, min(max(2*p.pause, c.step()), 6*c.Patience)
		p.retryAt = time.Now().Add(p.pause)
		return
	}
	if p.failure != "" {
		c.Logger.Info("a witness is back", "witness", name)
	}
	p.failure, p.pause, p.owing = "", 0, time.Time{}
	if a.err == nil {
		p.size = a.head.Size
		c.metrics.cosigned.WithLabelValues(name).Set(float64(p.size))
	}
}

// publish stores the checkpoint with these cosignatures, and with any others of
// it that are stored already.
func (c *Collector) publish(ctx context.Context, head *log.Head, lines map[*peer]string) error {
	stored, err := c.stored(ctx)
	if err != nil {
		return err
	}
	var all []string
	for _, p := range c.peers {
		line := lines[p]
		if line == "" && strings.HasPrefix(string(stored), string(head.Stored.Checkpoint)) {
			line, _ = p.cosignature(stored) // it need not be there
		}
		if line != "" {
			all = append(all, line)
		}
	}
	if len(all) < c.Quorum {
		return nil
	}
	if err := c.Store.SetWitnessed(ctx, head.Size, slices.Concat(head.Stored.Checkpoint, []byte(strings.Join(all, "")))); err != nil {
		return err
	}
	c.published = max(c.published, head.Size)
	c.metrics.published.Set(float64(c.published))
	return nil
}

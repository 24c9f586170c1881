// Package monitor follows a log from outside, and checks each head against the
// last one that it trusted.
package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gofrs/flock"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// Config says what to follow. Logs, Trust, StateDir and Print are required.
type Config struct {
	// Logs are ways to reach one log.
	Logs     []*client.Client
	Trust    *scitt.Trust
	StateDir string
	// Issuers and Feeds are watched. A name that ends in * is a prefix.
	Issuers, Feeds []string
	// From, if set, is where a new state starts to watch, instead of at its first head.
	From *uint64
	// HasToken makes a refused token an outage, and not a lack of read access.
	HasToken bool
	// WitnessPatience is how long witnesses may take to cosign a head.
	WitnessPatience time.Duration

	Print func(Alert) error
	// Notice, if set, is told once of each thing that the monitor cannot see. That
	// is no news of the log, so the webhook is not.
	Notice  func(Alert) error
	Webhook string
	Metrics prometheus.Registerer
}

// A Monitor is for one goroutine.
type Monitor struct {
	Config
	state   state
	saved   []byte
	lock    *flock.Flock
	metrics metrics

	issuers, feeds []typed.Pattern
	// said holds the notices that have been given.
	said map[string]bool

	// trusted has Size 0 until there is a first head.
	trusted head
	// conditions has what is wrong, by what it is wrong with, so that each is
	// reported once.
	conditions map[string]Kind
	// live have served the trusted head in this round.
	live []*client.Client
}

// checkTimeout keeps one URL that hangs from hiding what the others show.
const checkTimeout = 30 * time.Second

// Check looks at the log once. It returns the gravest thing that it found, or
// "" if all is well. An error is the monitor's own, such as a full disk.
func (m *Monitor) Check(ctx context.Context) (gravest Kind, _ error) {
	before := m.trusted
	// found is given how things stand with one subject.
	found := func(subject string, err error) error {
		a, isAlert := errors.AsType[*Alert](err)
		if ctx.Err() != nil || err != nil && !isAlert {
			return cmp.Or(ctx.Err(), err)
		}
		if a != nil && a.Kind.gravity() > gravest.gravity() {
			gravest = a.Kind
		}
		return m.report(subject, a)
	}
	err := m.checkAll(ctx, found)
	if err == nil && m.trusted.Size > before.Size {
		err = m.announce(before)
	}
	if err == nil && len(m.live) > 0 && !gravest.Misbehaviour() {
		c := m.live[len(m.live)-1] // the last one has the trusted head
		if err = found("the reading of entries", m.watch(ctx, c)); err == nil && m.Trust.Quorum > 0 {
			err = found("the quorum", m.checkQuorum(ctx))
		}
	}
	// What is saved is delivered even after a crash: at least once.
	if err = errors.Join(err, m.save()); err == nil && len(m.state.Undelivered) > 0 {
		err = errors.Join(found(webhook, m.deliver(ctx)), m.save())
	}
	m.metrics.size.Set(float64(m.trusted.Size))
	if err == nil && gravest.gravity() < Outage.gravity() {
		m.metrics.checked.SetToCurrentTime()
	}
	return gravest, err
}

func (m *Monitor) checkAll(ctx context.Context, found func(string, error) error) error {
	m.live = nil
	for _, c := range m.Logs {
		patient, cancel := context.WithTimeout(ctx, checkTimeout)
		err := m.checkURL(patient, c)
		cancel()
		m.metrics.up.WithLabelValues(c.URL()).Set(map[bool]float64{true: 1}[err == nil])
		if err := found(c.URL(), err); err != nil {
			return err
		}
	}
	return nil
}

// announce reports a new trusted head.
func (m *Monitor) announce(before head) error {
	h := m.trusted
	if before.Size > 0 && h.generation > before.generation || before.Size == 0 && h.generation >= len(m.Trust.Keys) {
		detail := fmt.Sprintf("%s signs with new keys, which its earlier keys announced; `scitt-cli trust` adds them to a trust file", h.Origin)
		if err := m.emit(Alert{Kind: KeyRotation, Detail: detail}); err != nil {
			return err
		}
	}
	return m.emit(Alert{Kind: NewHead, Detail: fmt.Sprintf("%s has size %d and root %s", h.Origin, h.Size, h.Root), Head: &h.Checkpoint})
}

// leastPause keeps a busy log from keeping the monitor busy.
const leastPause = time.Second

// Run checks the log whenever it grows, and at least every interval, until the
// log misbehaves or ctx is cancelled.
func (m *Monitor) Run(ctx context.Context, interval time.Duration) (Kind, error) {
	for {
		gravest, err := m.Check(ctx)
		switch {
		case gravest.Misbehaviour():
			return gravest, err
		case errors.Is(err, context.Canceled):
			return "", nil
		case err != nil:
			return gravest, err
		}
		m.wait(ctx, interval)
	}
}

func (m *Monitor) wait(ctx context.Context, interval time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, interval)
	defer cancel()
	for _, c := range slices.Backward(m.live) {
		pause := time.After(leastPause)
		if next, err := c.NextCheckpoint(ctx, m.trusted.Size); err == nil && next.Checkpoint != m.trusted.Checkpoint {
			select {
			case <-pause:
			case <-ctx.Done():
			}
			return
		}
	}
	<-ctx.Done()
}

// Trusted returns the newest head that has been checked.
func (m *Monitor) Trusted() scitt.Checkpoint { return m.trusted.Checkpoint }

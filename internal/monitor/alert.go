package monitor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Kind is what an alert is about.
type Kind string

// Things that are wrong.
const (
	Stale    Kind = "stale"
	Outage   Kind = "outage"
	NoQuorum Kind = "no_quorum"
	BadProof Kind = "bad_proof"
	Rollback Kind = "rollback"
	Fork     Kind = "fork"
)

// Things that happen.
const (
	NewHead       Kind = "head"
	Recovered     Kind = "recovered"
	Limited       Kind = "limited"
	KeyRotation   Kind = "key_rotation"
	PolicyChange  Kind = "policy_change"
	Erasure       Kind = "erasure"
	Flagged       Kind = "flagged"
	WatchedIssuer Kind = "issuer"
	WatchedFeed   Kind = "feed"
)

func wrongs() []Kind { return []Kind{Stale, Outage, NoQuorum, BadProof, Rollback, Fork} }

func (k Kind) gravity() int { return slices.Index(wrongs(), k) }

// Misbehaviour reports whether k is something that an honest log never shows.
func (k Kind) Misbehaviour() bool { return k.gravity() >= BadProof.gravity() }

// An Alert is something that the monitor has to say.
type Alert struct {
	Time   time.Time `json:"time"`
	Kind   Kind      `json:"kind"`
	Origin string    `json:"origin"`
	URL    string    `json:"url,omitempty"`
	Detail string    `json:"detail"`
	// Evidence is the file that proves a fork. Saved is the same, under the name
	// that all commands give to a file that they write.
	Evidence string            `json:"evidence,omitempty"`
	Saved    string            `json:"saved,omitempty"`
	Head     *scitt.Checkpoint `json:"head,omitempty"`
	Entry    *api.Entry        `json:"entry,omitempty"`
}

func (a *Alert) Error() string { return a.Detail }

func alertf(kind Kind, c *client.Client, format string, args ...any) *Alert {
	return &Alert{Kind: kind, URL: c.URL(), Detail: fmt.Sprintf(format, args...)}
}

// webhook is the subject of alerts about the webhook, which it is not sent.
const webhook = "the webhook"

// report says how things stand with a subject, if that has changed. A nil alert
// means that they are well.
func (m *Monitor) report(subject string, a *Alert) error {
	was := m.conditions[subject]
	if a == nil {
		delete(m.conditions, subject)
		if was == "" {
			return nil
		}
		a = &Alert{Kind: Recovered, Detail: subject + " is in order again"}
	} else if m.conditions[subject] = a.Kind; a.Kind == was {
		return nil
	}
	if subject == webhook {
		return m.print(a)
	}
	return m.emit(*a)
}

func (m *Monitor) stamp(a *Alert) *Alert {
	a.Time, a.Origin = time.Now().UTC().Truncate(time.Second), m.Trust.Origin
	m.metrics.alerts.WithLabelValues(string(a.Kind)).Inc()
	return a
}

func (m *Monitor) print(a *Alert) error { return m.Print(*m.stamp(a)) }

// maxUndelivered bounds the state while the webhook is down. The oldest go first.
const maxUndelivered = 10_000

func (m *Monitor) emit(a Alert) error {
	err := m.print(&a)
	if m.Webhook != "" && a.Kind != NewHead {
		if m.state.Undelivered = append(m.state.Undelivered, a); len(m.state.Undelivered) > maxUndelivered {
			m.state.Undelivered = m.state.Undelivered[1:]
			m.metrics.dropped.Inc()
		}
	}
	return err
}

// deliverTimeout keeps a slow webhook from holding up the next check.
const deliverTimeout = 10 * time.Second

// deliver posts alerts to the webhook in order, but misbehaviour first, since
// the monitor is about to stop. What is left waits for the next check.
func (m *Monitor) deliver(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, deliverTimeout)
	defer cancel()
	urgency := func(a Alert) int { return max(a.Kind.gravity(), NoQuorum.gravity()) }
	slices.SortStableFunc(m.state.Undelivered, func(a, b Alert) int { return urgency(b) - urgency(a) })
	for m.Webhook != "" && len(m.state.Undelivered) > 0 {
		if err := m.post(ctx, m.state.Undelivered[0]); err != nil {
			return &Alert{Kind: Outage, Detail: fmt.Sprintf("%s kept for the webhook: %v", textfile.Count(len(m.state.Undelivered), "alert is", "alerts are"), err)}
		}
		m.state.Undelivered = m.state.Undelivered[1:]
	}
	return nil
}

func (m *Monitor) post(ctx context.Context, a Alert) error {
	body, err := json.Marshal(a, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, m.Webhook, bytes.NewReader(append(body, '\n')))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", api.TypeJSON)
	// A redirect would turn the POST into a GET, and lose the alert.
	poster := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := poster.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err // without the URL, which is often a secret
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	return nil
}

type metrics struct {
	alerts                   *prometheus.CounterVec
	up                       *prometheus.GaugeVec
	size, witnessed, checked prometheus.Gauge
	dropped                  prometheus.Counter
}

func newMetrics(registry prometheus.Registerer) metrics {
	auto := promauto.With(registry)
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: "scitt_monitor_" + name, Help: help})
	}
	m := metrics{
		alerts:    auto.NewCounterVec(prometheus.CounterOpts{Name: "scitt_monitor_alerts_total", Help: "Alerts, by kind."}, []string{"kind"}),
		up:        auto.NewGaugeVec(prometheus.GaugeOpts{Name: "scitt_monitor_up", Help: "Whether a URL last showed a current and consistent head."}, []string{"url"}),
		dropped:   auto.NewCounter(prometheus.CounterOpts{Name: "scitt_monitor_webhook_dropped_total", Help: "Alerts that waited too long for the webhook."}),
		size:      gauge("tree_size", "Size of the trusted head."),
		witnessed: gauge("witnessed_size", "Size of the newest head seen with its quorum of cosignatures."),
		checked:   gauge("last_success_timestamp_seconds", "Time of the last check that found nothing worse than a stale cache."),
	}
	// Alerts can see a first increase only in a series that exists.
	for _, kind := range append(wrongs(), Limited, KeyRotation, PolicyChange, Erasure, Flagged, WatchedIssuer, WatchedFeed) {
		m.alerts.WithLabelValues(string(kind))
	}
	return m
}

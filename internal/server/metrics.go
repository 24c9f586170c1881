package server

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/scittd/scittd/internal/log"
)

// Metrics are one server's Prometheus metrics, and serve them. No label takes a
// value that a client chose.
type Metrics struct {
	http.Handler
	Registry *prometheus.Registry

	registrations, requests *prometheus.CounterVec
	latency                 *prometheus.HistogramVec
	batchSize, commitTime   prometheus.Histogram
}

func NewMetrics() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	seconds := prometheus.ExponentialBuckets(0.00025, 2, 17)
	m := &Metrics{
		Handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		Registry: registry,
		registrations: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "scittd_registrations_total", Help: "Submitted statements, by outcome: created, existing, or the reason for the error.",
		}, []string{"outcome"}),
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "scittd_requests_total", Help: "Requests, by route and outcome: ok, or the reason for the error.",
		}, []string{"route", "outcome"}),
		latency: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "scittd_request_duration_seconds", Help: "Time to answer a request, by route.", Buckets: seconds,
		}, []string{"route"}),
		batchSize: auto.NewHistogram(prometheus.HistogramOpts{
			Name: "scittd_batch_size", Help: "Entries in each commit.", Buckets: prometheus.ExponentialBuckets(1, 2, 11),
		}),
		commitTime: auto.NewHistogram(prometheus.HistogramOpts{
			Name: "scittd_commit_duration_seconds", Help: "Time to lock, sign and commit a batch.", Buckets: seconds,
		}),
	}
	// Alerts can see a first increase only in a series that exists.
	for _, outcome := range []string{"created", "existing", "busy", "integrity", "unavailable"} {
		m.registrations.WithLabelValues(outcome)
	}
	return m
}

// Committed records a batch. It is for instance.Config.
func (m *Metrics) Committed(entries int, took time.Duration) {
	m.batchSize.Observe(float64(entries))
	m.commitTime.Observe(took.Seconds())
}

func (m *Metrics) observe(l *log.Log) {
	gauge := func(name, help string, value func() float64) {
		promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}
	gauge("scittd_tree_size", "Entries under the newest head that this replica knows.", func() float64 { return float64(l.Known().Size) })
	gauge("scittd_head_timestamp_seconds", "Registration time of that head.", func() float64 { return float64(l.Known().Time.Unix()) })
	gauge("scittd_queue_length", "Statements waiting for the next commit.", func() float64 { return float64(l.Waiting()) })
}

func (m *Metrics) registered(existing bool) {
	if existing {
		m.registrations.WithLabelValues("existing").Inc()
	} else {
		m.registrations.WithLabelValues("created").Inc()
	}
}

func (m *Metrics) served(route, outcome string, took time.Duration) {
	m.requests.WithLabelValues(route, outcome).Inc()
	m.latency.WithLabelValues(route).Observe(took.Seconds())
}

package witness

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// The outcomes of asking a witness.
const (
	outcomeCosigned    = "cosigned"
	outcomeConflict    = "conflict"
	outcomeRefused     = "refused"
	outcomeOvertaken   = "overtaken"
	outcomeUnavailable = "unavailable"
)

func outcomeOf(err error) string {
	switch {
	case err == nil:
		return outcomeCosigned
	case errors.Is(err, errConflict):
		return outcomeConflict
	case errors.Is(err, errRefused):
		return outcomeRefused
	case errors.Is(err, errOvertaken):
		return outcomeOvertaken
	}
	return outcomeUnavailable
}

type metrics struct {
	requests  *prometheus.CounterVec
	cosigned  *prometheus.GaugeVec
	published prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer, witnesses []Witness) metrics {
	auto := promauto.With(registry)
	m := metrics{
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "scittd_witness_requests_total", Help: "Requests for a cosignature, by witness and outcome: cosigned, conflict, refused, overtaken or unavailable.",
		}, []string{"witness", "outcome"}),
		cosigned: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "scittd_witness_size", Help: "Size of the newest head that a witness has cosigned for this replica.",
		}, []string{"witness"}),
		published: auto.NewGauge(prometheus.GaugeOpts{Name: "scittd_witnessed_size", Help: "Size of the published cosigned checkpoint."}),
	}
	// Alerts can see a first increase only in a series that exists.
	for _, w := range witnesses {
		for _, outcome := range []string{outcomeCosigned, outcomeConflict, outcomeRefused, outcomeUnavailable} {
			m.requests.WithLabelValues(w.verifier.Name(), outcome)
		}
	}
	return m
}

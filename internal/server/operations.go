package server

import (
	"context"
	"net/http"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/log"
)

func (s *Server) operationRoutes() []route {
	routes := []route{
		{http.MethodGet, "/healthz", probe, alive},
		{http.MethodGet, "/readyz", probe, s.ready},
		{http.MethodGet, "/openapi.yaml", public, openAPI},
	}
	if s.config.SeparateMetrics {
		return routes
	}
	return append(routes, route{http.MethodGet, "/metrics", mayOperate, func(w http.ResponseWriter, r *request) error {
		s.config.Metrics.ServeHTTP(w, r.Request)
		return nil
	}})
}

func alive(w http.ResponseWriter, _ *request) error {
	return reply(w, http.StatusOK, typeText, []byte("ok\n"))
}

// ready says whether the database answers, with a head that passes every check.
func (s *Server) ready(w http.ResponseWriter, r *request) error {
	if s.draining.Err() != nil {
		return log.ErrClosed
	}
	ctx, cancel := context.WithTimeout(r.Context(), 3*time.Second)
	defer cancel()
	if _, err := s.log.Head(ctx); err != nil {
		return err
	}
	return alive(w, r)
}

func openAPI(w http.ResponseWriter, _ *request) error {
	return reply(w, http.StatusOK, "application/yaml", []byte(api.OpenAPI))
}

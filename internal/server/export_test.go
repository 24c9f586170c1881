package server

import (
	"net/http"

	"github.com/go-chi/chi/v5"
)

// Routes returns the method and pattern of every route that is really served.
func (s *Server) Routes() (routes []string) {
	_ = chi.Walk(s.router, func(method, pattern string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		if method != http.MethodHead {
			routes = append(routes, method+" "+pattern)
		}
		return nil
	})
	return routes
}

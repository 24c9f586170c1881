// Package server is the log's HTTP API, with its access rules and limits.
// api/openapi.yaml describes every route.
package server

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
)

// Config holds a server's settings. All but Access have defaults.
type Config struct {
	Access *access.Authenticator
	// Exposed says that requests may come from other machines, directly or not.
	Exposed bool
	// Proxied takes the client's address from X-Forwarded-For.
	Proxied bool
	// PublicURL is the base of Location headers. It defaults to the request's.
	PublicURL string
	Limits    Limits
	Metrics   *Metrics
	// SeparateMetrics leaves /metrics to a listener of its own.
	SeparateMetrics bool
	// Console, if set, serves / and all under /console/.
	Console http.Handler
	Logger  *slog.Logger
}

// A Server is an http.Handler.
type Server struct {
	config   Config
	log      *log.Log
	registry *registry.Registry
	catalog  *catalog.Catalog
	store    storage.Store
	router   chi.Router

	clients          *clientLimiter
	registering      *semaphore.Weighted // requests being judged or committed
	decoding         entry.Gate          // of those requests
	uploads, answers *access.Pool
	tiles            *lru.Cache[string, []byte]
	draining         context.Context
	drain            context.CancelFunc
}

// A need is what a route asks of a client.
type need int

const (
	probe  need = iota // nothing, and no rate limit applies
	public             // nothing
	mayRegister
	mayRead
	mayOperate
)

type route struct {
	method, pattern string
	need            need
	handle          func(http.ResponseWriter, *request) error
}

// A request is an HTTP request that has been let in.
type request struct {
	*http.Request
	grant access.Grant
}

// requestTimeout bounds the work done for one request.
const requestTimeout = 25 * time.Second

// New returns the server of a running replica.
func New(l *log.Log, store storage.Store, reg *registry.Registry, cat *catalog.Catalog, config Config) *Server {
	config.Limits = config.Limits.withDefaults()
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Metrics == nil {
		config.Metrics = NewMetrics()
	}
	config.Metrics.observe(l)
	s := &Server{
		config: config, log: l, store: store, registry: reg, catalog: cat, router: chi.NewRouter(),
		clients:     newClientLimiter(config.Limits.Rate),
		registering: semaphore.NewWeighted(int64(config.Limits.Queue)),
		decoding:    entry.NewGate(),
		uploads:     access.NewPool(largeBodyBudget),
		answers:     access.NewPool(answerBudget),
	}
	s.tiles, _ = lru.New[string, []byte](cachedTiles) // fails only for a size below 1
	s.draining, s.drain = context.WithCancel(context.Background())

	for _, r := range slices.Concat(s.entryRoutes(), s.treeRoutes(), s.queryRoutes(), s.operationRoutes()) {
		s.router.Method(r.method, r.pattern, s.handler(r))
		if r.method == http.MethodGet {
			s.router.Method(http.MethodHead, r.pattern, s.handler(r))
		}
	}
	if config.Console != nil {
		console := s.handler(route{pattern: "/console", need: public, handle: func(w http.ResponseWriter, r *request) error {
			config.Console.ServeHTTP(w, r.Request) // it checks credentials itself, to answer with a page
			return nil
		}})
		s.router.Handle("/", console)
		s.router.Handle("/console/*", console)
	}
	s.router.NotFound(s.handler(route{pattern: "other", need: public, handle: noRoute}))
	s.router.MethodNotAllowed(s.handler(route{pattern: "other", need: public, handle: s.wrongMethod}))
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.router.ServeHTTP(w, r) }

// Drain ends long polls and fails /readyz, ahead of a shutdown.
func (s *Server) Drain() { s.drain() }

func (s *Server) handler(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, plain *http.Request) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(plain.Context(), requestTimeout)
		defer cancel()
		r := &request{Request: plain.WithContext(ctx)}
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		err := s.admit(r, rt.need)
		if err == nil {
			err = rt.handle(w, r)
		}
		outcome := "ok"
		if err != nil {
			outcome = s.fail(w, r, err).Reason
			if rt.need == mayRegister {
				s.config.Metrics.registrations.WithLabelValues(outcome).Inc()
			}
		}
		s.config.Metrics.served(rt.pattern, outcome, time.Since(start))
	}
}

func noRoute(_ http.ResponseWriter, r *request) error {
	return problemf(http.StatusNotFound, "not_found", "there is no route %.200q; /openapi.yaml lists them all", r.URL.Path)
}

func (s *Server) wrongMethod(w http.ResponseWriter, r *request) error {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		if s.router.Match(chi.NewRouteContext(), method, r.URL.Path) {
			w.Header().Add("Allow", method)
		}
	}
	return problemf(http.StatusMethodNotAllowed, "method", "%.200q takes %s, not %.20q", r.URL.Path, w.Header().Get("Allow"), r.Method)
}

func reply(w http.ResponseWriter, status int, contentType string, body []byte) error {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has gone cannot be told
	return nil
}

// replyJSON answers with v, unless err says that there is none.
func replyJSON[T any](w http.ResponseWriter, v T, err error) error {
	if err != nil {
		return err
	}
	body, err := marshalJSON(v)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, api.TypeJSON, body)
}

// marshalJSON replaces what is not UTF-8, rather than fail a page for one text.
func marshalJSON(v any) ([]byte, error) {
	body, err := json.Marshal(v, jsontext.AllowInvalidUTF8(true))
	return append(body, '\n'), err
}

func replyCBOR[T any](w http.ResponseWriter, v T, err error) error {
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, api.TypeCBOR, strictcbor.Marshal(v))
}

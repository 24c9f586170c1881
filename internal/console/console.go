// Package console is the log's read-only web console. It puts the catalog's
// answers into words and pictures, and judges nothing itself.
package console

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
)

//go:embed templates/* static
var files embed.FS

const contentSecurityPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// How many pages and downloads are made at once. Each has a bound on its
// memory, and these make that a bound on the console's.
const maxPages, maxExports = 4, 8

// unsentBytes is the room for pages that their readers have yet to take.
const unsentBytes = 64 << 20

type console struct {
	log             *log.Log
	store           storage.Annex
	registry        *registry.Registry
	catalog         *catalog.Catalog
	access          *access.Authenticator
	problemOf       func(error) *api.Problem
	logger          *slog.Logger
	templates       map[string]*template.Template
	pages           *access.Turns
	exports, unsent *access.Pool
}

// A request is an HTTP request of someone who may read some feeds.
type request struct {
	*http.Request
	client string
	scope  entry.Scope
	query  url.Values
}

// A page is a template with what it shows, or else a redirection.
type page struct {
	Template, Title string
	Body            any
	status          int
	location        string
}

// New returns the handler of / and of all under /console/. It leaves it to the
// server to refuse other sites' requests and to limit rates and time.
// problemOf says what a client may be told of an error.
func New(l *log.Log, store storage.Annex, reg *registry.Registry, cat *catalog.Catalog,
	authenticator *access.Authenticator, problemOf func(error) *api.Problem, logger *slog.Logger) http.Handler {
	c := &console{
		log: l, store: store, registry: reg, catalog: cat,
		access: authenticator, problemOf: problemOf, logger: logger, templates: parseTemplates(),
		pages: access.NewTurns(maxPages), exports: access.NewPool(maxExports), unsent: access.NewPool(unsentBytes),
	}
	mux := http.NewServeMux()
	for pattern, ask := range map[string]func(*request) (page, error){
		"/{$}":                  c.overview,
		"/console/search":       c.search,
		"/console/find":         c.find,
		"/console/feeds":        c.feeds,
		"/console/agents":       c.agents,
		"/console/agent":        c.agent,
		"/console/entries/{id}": c.entry,
		"/console/chain":        c.chain,
		"/console/policy":       c.policy,
		"/console/refusals":     c.refusals,
		"/console/":             noPage,
	} {
		mux.Handle("GET "+pattern, c.reading(c.answer(ask)))
	}
	mux.Handle("GET /console/{$}", http.RedirectHandler("/", http.StatusSeeOther))
	mux.Handle("GET /console/entries/{id}/statement", c.reading(c.statement))
	mux.Handle("GET /console/export.csv", c.reading(c.export(csvFormat)))
	mux.Handle("GET /console/export.zip", c.reading(c.export(bundleFormat)))
	mux.HandleFunc("GET /console/sign-in", c.signInForm)
	mux.HandleFunc("POST /console/sign-in", c.signIn)
	mux.HandleFunc("POST /console/sign-out", signOut)
	for _, file := range []string{"static/console.css", "static/console.js", "static/icon.svg"} {
		mux.HandleFunc("GET /console/"+file, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=300")
			http.ServeFileFS(w, r, files, file)
		})
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		// Under no-referrer, browsers would send the forms with a null Origin.
		w.Header().Set("Referrer-Policy", "same-origin")
		mux.ServeHTTP(w, r)
	})
}

// reading lets in those who may read, and answers errors with a page.
func (c *console) reading(handle func(http.ResponseWriter, *request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, plain *http.Request) {
		r := &request{Request: plain}
		grant, err := c.readerOf(plain, cookieToken(plain))
		if r.client, r.scope = grant.Client, grant.Read; isDenial(err) {
			form := signInPage{Next: localPath(r.URL.RequestURI())}
			if cookieToken(plain) != "" {
				form.Complaint = "You were signed out: the token has expired or was revoked."
			}
			c.askToSignIn(w, plain, form, err)
			return
		}
		if err == nil {
			r.query, err = url.ParseQuery(r.URL.RawQuery)
			err = badRequest(err)
		}
		if err == nil {
			err = handle(w, r)
		}
		if err != nil {
			c.fail(w, r, err)
		}
	}
}

// answer gives up its turn before it writes, so that a slow reader holds up no one.
func (c *console) answer(ask func(*request) (page, error)) func(http.ResponseWriter, *request) error {
	return func(w http.ResponseWriter, r *request) error {
		var p page
		var html []byte
		err := c.pages.Take(r.Context(), r.client, func() (err error) {
			if p, err = ask(r); err == nil && p.location == "" {
				html, err = c.compose(r, p)
			}
			return err
		})
		switch {
		case err != nil:
			return err
		case p.location != "":
			http.Redirect(w, r.Request, p.location, http.StatusSeeOther)
			return nil
		}
		return c.send(w, r, p, html)
	}
}

func (c *console) fail(w http.ResponseWriter, r *request, err error) {
	p := c.problemOf(err)
	w.Header().Del("Content-Disposition")
	if p.Status >= http.StatusInternalServerError && !errors.Is(err, context.Canceled) {
		c.logger.Error("request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	c.render(w, r, page{Template: "problem", Title: p.Title, Body: p, status: p.Status})
}

func problemf(status int, title, format string, args ...any) error {
	return &api.Problem{Status: status, Title: title, Detail: fmt.Sprintf(format, args...)}
}

// badRequest blames the address for err, if there is one.
func badRequest(err error) error {
	if err == nil {
		return nil
	}
	return problemf(http.StatusBadRequest, "This address cannot be read", "%v", err)
}

func noPage(*request) (page, error) {
	return page{}, problemf(http.StatusNotFound, "No such page", "The console has no page at this address.")
}

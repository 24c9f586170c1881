package server

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func problemf(status int, reason, format string, args ...any) *api.Problem {
	return &api.Problem{Title: http.StatusText(status), Status: status, Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// badRequest blames the client for err, if there is one.
func badRequest(err error) error {
	if err == nil {
		return nil
	}
	return problemf(http.StatusBadRequest, "query", "%v", err)
}

// knownErrors are those whose text is meant for clients.
var knownErrors = []struct {
	err    error
	status int
	reason string
}{
	{catalog.ErrQuery, http.StatusBadRequest, "query"},
	{log.ErrRange, http.StatusBadRequest, "range"},
	{access.ErrCredentials, http.StatusUnauthorized, "credentials"},
	{catalog.ErrForbidden, http.StatusForbidden, "scope"},
	{log.ErrReadOnly, http.StatusForbidden, "read_only"},
	{registry.ErrNotFound, http.StatusNotFound, "not_found"},
	{registry.ErrErased, http.StatusGone, "erased"},
	{log.ErrBusy, http.StatusServiceUnavailable, "busy"},
	{access.ErrCrowded, http.StatusServiceUnavailable, "busy"},
	{log.ErrClosed, http.StatusServiceUnavailable, "shutting_down"},
	{row.ErrIntegrity, http.StatusServiceUnavailable, "integrity"},
	{identity.ErrUnavailable, http.StatusServiceUnavailable, "resolver"},
}

// ProblemOf says what to tell a client about an error. What is not known to be
// the client's fault is taken to be a passing fault of the database.
func ProblemOf(err error) *api.Problem {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p
	}
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		return refusalProblem(refusal)
	}
	for _, known := range knownErrors {
		if errors.Is(err, known.err) {
			return problemf(known.status, known.reason, "%v", err)
		}
	}
	if errors.Is(err, context.Canceled) {
		return problemf(http.StatusServiceUnavailable, "abandoned", "the request was abandoned")
	}
	return problemf(http.StatusServiceUnavailable, "unavailable", "the log's database or another service that it needs is not answering; try again, which is always safe")
}

// refusalProblem gives a refusal the title that SCRAPI has for it.
func refusalProblem(r *policy.Refusal) *api.Problem {
	p := &api.Problem{Title: "Rejected", Status: http.StatusBadRequest, Reason: string(r.Reason), Detail: r.Detail}
	switch r.Reason {
	case policy.Malformed:
		p.Title = "Malformed request"
	case policy.BadAlgorithm:
		p.Title = "Bad Signature Algorithm"
	case policy.PayloadMissing:
		p.Title = "Payload Missing"
	case policy.Repeat, policy.StalePolicy:
		p.Status = http.StatusConflict
	}
	if r.Repeats != (scitt.Hash{}) {
		p.Entry = r.Repeats.String()
	}
	return p
}

// conciseProblem is RFC 9290. Our own members go under a URI, as it requires.
type conciseProblem struct {
	Title  string       `cbor:"-1,keyasint"`
	Detail string       `cbor:"-2,keyasint"`
	Own    conciseExtra `cbor:"urn:scittd:problem"`
}

type conciseExtra struct {
	Reason string `cbor:"reason"`
	Entry  string `cbor:"entry,omitempty"`
}

func (s *Server) fail(w http.ResponseWriter, r *request, err error) *api.Problem {
	p := *ProblemOf(err)
	p.Detail = strings.ToValidUTF8(p.Detail[:min(len(p.Detail), 4096)], "?")
	switch p.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="scittd"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	// The query string and the headers stay out: they may hold secrets.
	if _, refused := errors.AsType[*policy.Refusal](err); refused {
		s.config.Logger.Info("statement refused", "reason", p.Reason, "detail", p.Detail, "client", r.grant.Client)
	} else if p.Reason == "unavailable" || p.Reason == "integrity" {
		s.config.Logger.Error("request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	if strings.HasPrefix(r.URL.Path, "/v1/") || prefersJSON(r.Header.Get("Accept")) {
		body, _ := json.Marshal(p) // its text is valid UTF-8
		_ = reply(w, p.Status, api.TypeProblemJSON, append(body, '\n'))
	} else {
		_ = reply(w, p.Status, api.TypeProblemCBOR, strictcbor.Marshal(conciseProblem{p.Title, p.Detail, conciseExtra{p.Reason, p.Entry}}))
	}
	return &p
}

// prefersJSON reports whether an Accept header ranks JSON above CBOR. A browser
// counts as preferring it, since it can show it.
func prefersJSON(accept string) bool {
	var forJSON, forCBOR, forAny float64
	for item := range strings.SplitSeq(accept, ",") {
		mediaType, params, err := mime.ParseMediaType(item)
		quality, qualityErr := strconv.ParseFloat(params["q"], 64)
		if qualityErr != nil {
			quality = 1
		}
		switch {
		case err != nil:
		case strings.HasSuffix(mediaType, "json"), mediaType == "text/html":
			forJSON = max(forJSON, quality)
		case strings.HasSuffix(mediaType, "cbor"):
			forCBOR = max(forCBOR, quality)
		case strings.HasSuffix(mediaType, "/*"):
			forAny = max(forAny, quality)
		}
	}
	return forJSON > forCBOR && forJSON >= forAny
}

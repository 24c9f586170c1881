package server

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/fxamacker/cbor/v2"
	"github.com/go-chi/chi/v5"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/scitt"
)

// entryRoutes are those of SCRAPI.
func (s *Server) entryRoutes() []route {
	return []route{
		{http.MethodPost, "/entries", mayRegister, s.register},
		{http.MethodGet, "/entries/{id}", public, s.logReceipt},
		{http.MethodGet, "/.well-known/scitt-keys", public, s.keySet},
		{http.MethodGet, "/.well-known/scitt-keys/{kid}", public, s.oneKey},
	}
}

func (s *Server) register(w http.ResponseWriter, r *request) error {
	body, release, err := s.readBody(w, r)
	if err != nil {
		return err
	}
	defer release()
	// Overload is refused before any signature is checked.
	if !s.registering.TryAcquire(1) {
		return log.ErrBusy
	}
	defer s.registering.Release(1)
	var entry registry.Registration
	err = s.decoding.Pass(r.Context(), body, func() error {
		statement, err := s.config.Limits.parse(body)
		if err == nil {
			entry, err = s.registry.Register(r.Context(), statement)
		}
		return err
	})
	if err != nil {
		return err
	}
	s.config.Metrics.registered(entry.Existing)
	if entry.Existing {
		w.Header().Set(api.HeaderExisting, "true")
	}
	if redirectPyscitt(w, r, s.base(r), entry.Index) {
		return nil
	}
	w.Header().Set("Location", s.base(r)+"/entries/"+entry.ID.String())
	return reply(w, http.StatusCreated, api.TypeCOSE, entry.LogReceipt)
}

func (s *Server) base(r *request) string {
	switch {
	case s.config.PublicURL != "":
		return strings.TrimSuffix(s.config.PublicURL, "/")
	case r.TLS != nil || s.config.Proxied:
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

// entryID reads the {id} of a route.
func (s *Server) entryID(r *request) (scitt.Hash, error) {
	text := chi.URLParam(r.Request, "id")
	if index, ok := parsePyscittID(text); ok {
		return s.registry.Locate(r.Context(), index)
	}
	id, err := scitt.ParseHash(text)
	if err != nil {
		p := problemf(http.StatusBadRequest, "query", "an entry ID is the SHA-256 of a statement, but %v", err)
		p.Title = "Invalid locator"
		return id, p
	}
	return id, nil
}

func (s *Server) logReceipt(w http.ResponseWriter, r *request) error {
	id, err := s.entryID(r)
	if err != nil {
		return err
	}
	placed, err := s.registry.Placement(r.Context(), id)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, api.TypeCOSE, placed.LogReceipt)
}

// keySet lists the keys of log receipts, the current one first.
func (s *Server) keySet(w http.ResponseWriter, r *request) error {
	published, _, err := s.registry.Published(r.Context())
	if err != nil {
		return err
	}
	var set []cbor.RawMessage
	for _, keys := range published.Trust.Keys {
		set = append([]cbor.RawMessage{keys.Receipt.COSEKey()}, set...)
	}
	return replyCBOR(w, set, nil)
}

func (s *Server) oneKey(w http.ResponseWriter, r *request) error {
	published, _, err := s.registry.Published(r.Context())
	if err != nil {
		return err
	}
	keyID, _ := base64.RawURLEncoding.DecodeString(chi.URLParam(r.Request, "kid")) // garbage matches no key
	for _, keys := range published.Trust.Keys {
		if bytes.Equal(keyID, keys.Receipt.Thumbprint()) {
			return reply(w, http.StatusOK, api.TypeCBOR, keys.Receipt.COSEKey())
		}
	}
	p := problemf(http.StatusNotFound, "not_found", "the log has no key with this ID; write the kid in unpadded base64url")
	p.Title = "No such key"
	return p
}

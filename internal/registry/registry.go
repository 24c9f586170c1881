// Package registry admits statements, policy changes and erasures to the log.
package registry

import (
	"cmp"
	"errors"
	"log/slog"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
)

// A Registry is safe for concurrent use.
type Registry struct {
	log    *log.Log
	store  storage.Store
	web    *identity.Web
	logger *slog.Logger

	policies  *lru.Cache[uint64, *policy.Policy]
	handovers *lru.Cache[chainKey, api.ResolvedKey]
	published atomic.Pointer[Published]
}

// New returns the registry of a log. The web resolver and the logger may be nil.
func New(l *log.Log, store storage.Store, web *identity.Web, logger *slog.Logger) *Registry {
	r := &Registry{log: l, store: store, web: cmp.Or(web, identity.NewWeb(nil)), logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	r.policies, _ = lru.New[uint64, *policy.Policy](3) // New fails only for a size below 1
	r.handovers, _ = lru.New[chainKey, api.ResolvedKey](4096)
	return r
}

var (
	ErrNotFound = errors.New("not found")
	ErrErased   = errors.New("erased")
)

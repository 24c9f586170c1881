package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

const (
	day       = 24 * time.Hour
	lastDay   = 13
	feedRules = `feeds:
  - match: "acme/*"
    fingerprint:
      min_ccs: 0.85
      max_decay: 0.10
      on_breach: flag
    receipts:
      refuse_repeats: [xaip]
  - match: "acme/partners"
    receipts:
      allow_unverified: true
`
	paymentRule = `rules:
  - name: payments-need-treasury
    feeds: ["acme/*"]
    require: receipt.risk != "critical" || receipt.principal == "did:example:treasury"
    message: a critical action must be taken on behalf of the treasury
`
)

// An actor signs under a name that the policy pins to its key.
type actor struct {
	id, feed string
	key      *identity.Signer
}

// A story is its cast, its clock and the log that it is told to. Once a step
// has failed, err is set and the rest register nothing.
type story struct {
	support, claims, planner, booking, payments, maintenance, search, gateway actor

	admin   *identity.Signer
	callers []*identity.Signer
	start   time.Time
	clock   atomic.Int64 // in seconds since 1970, or 0 once the story has reached the present
	log     *client.Client
	err     error
}

func newStory() *story {
	s := &story{start: time.Now().Add(-lastDay*day - 90*time.Minute)}
	key := func(kind identity.Kind) *identity.Signer {
		signer, err := identity.Generate(kind)
		s.note(err)
		return signer
	}
	cast := func(name, feed string) actor {
		return actor{"did:example:" + name, "acme/" + feed, key(identity.Ed25519)}
	}
	s.support, s.claims = cast("support-agent", "support"), cast("claims-agent", "claims")
	s.planner, s.booking, s.payments = cast("trip-planner", "travel"), cast("booking-agent", "travel"), cast("payments-agent", "payments")
	s.maintenance, s.search = cast("maintenance-agent", "operations"), cast("search-agent", "tools")
	s.gateway = actor{"did:example:tool-gateway", "acme/tools", key(identity.P256)}
	s.admin = key(identity.Ed25519)
	for range 4 {
		s.callers = append(s.callers, key(identity.Ed25519))
	}
	s.clock.Store(s.start.Unix())
	return s
}

func (s *story) note(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *story) now() time.Time {
	if seconds := s.clock.Load(); seconds != 0 {
		return time.Unix(seconds, 0).UTC()
	}
	return time.Now()
}

// policy returns the story's policy, before or after it got its rule on payments.
func (s *story) policy(withRule bool) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	text := fmt.Appendf(nil, "version: 2\nadministrators:\n  - %s\nissuers:\n  - id: \"did:key:*\"\n    feeds: [\"sandbox/*\"]\n", s.admin.DID())
	for _, a := range []actor{s.support, s.claims, s.planner, s.booking, s.payments, s.maintenance, s.search, s.gateway} {
		text = fmt.Appendf(text, "  - id: %s\n    keys:\n      - key: %s\n    feeds: [\"acme/*\"]\n", a.id, a.key.DID())
		if a == s.gateway {
			text = append(text, "    relays: [\"*\"]\n"...)
		}
	}
	if text = append(text, feedRules...); withRule {
		text = append(text, paymentRule...)
	}
	return text, nil
}

// submit wraps a payload in a statement and registers it, a little after the last.
func (s *story) submit(ctx context.Context, a actor, h scitt.Header, payload []byte) (scitt.Hash, error) {
	if s.err != nil {
		return scitt.Hash{}, s.err
	}
	h.Issuer, h.Feed = a.id, a.feed
	statement, err := scitt.Sign(a.key, h, payload)
	if err != nil {
		return scitt.Hash{}, err
	}
	registered, err := s.log.Register(ctx, statement)
	s.clock.Add(40 + int64(statement.ID()[0])/2)
	return registered.ID, err
}

// record registers a receipt, with a fingerprint if there is one.
func (s *story) record(ctx context.Context, a actor, receipt []byte, f *fingerprint.Fingerprint) scitt.Hash {
	h := scitt.Header{ContentType: api.TypeJSON}
	if f != nil {
		var err error
		h.Fingerprint, err = f.Encode()
		s.note(err)
	}
	id, err := s.submit(ctx, a, h, receipt)
	s.note(err)
	return id
}

// tightenPolicy adds the rule on payments.
func (s *story) tightenPolicy(ctx context.Context) {
	current, err := s.log.Policy(ctx)
	replaces, idErr := scitt.ParseHash(current.ID)
	text, textErr := s.policy(true)
	s.note(errors.Join(err, idErr, textErr))
	_, err = s.submit(ctx, actor{feed: scitt.PolicyFeed, key: s.admin}, scitt.Header{ContentType: policy.ContentType, Replaces: replaces}, text)
	s.note(err)
}

package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"time"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A head is a checkpoint that the log has signed.
type head struct {
	scitt.Checkpoint
	signed verify.SignedHead
	// generation is that of its key, counted from the trust file's first, which is 0.
	generation int
}

func openHead(signed verify.SignedHead, trust *scitt.Trust) (head, error) {
	c, trust, err := signed.Open(trust)
	if err != nil {
		return head{}, err
	}
	h := head{Checkpoint: c, signed: signed}
	for i := range trust.Keys {
		only := scitt.Trust{Origin: trust.Origin, Keys: trust.Keys[i : i+1]}
		if _, err := only.OpenCheckpoint([]byte(signed.Checkpoint)); err == nil {
			h.generation = i
		}
	}
	return h, nil
}

// fetch gets a head by one of the client's methods, with any rotations that it
// takes to check it.
func (m *Monitor) fetch(ctx context.Context, c *client.Client, get func(context.Context) (client.SignedCheckpoint, error)) (head, error) {
	got, err := get(ctx)
	if err != nil {
		return head{}, err
	}
	// A log starts with its policy, and tlog's arithmetic ends at 2^62.
	if got.Size == 0 || got.Size >= 1<<61 {
		return head{}, fmt.Errorf("%w: no log has %d entries", client.ErrBadProof, got.Size)
	}
	signed := verify.SignedHead{Checkpoint: string(got.Note), Rotations: m.trusted.signed.Rotations}
	if h, err := openHead(signed, m.Trust); err == nil {
		return h, nil
	}
	described, err := c.Describe(ctx)
	if err != nil {
		return head{}, err
	}
	signed.Rotations = described.Rotations
	h, err := openHead(signed, m.Trust)
	if err != nil {
		err = fmt.Errorf("%w: %w", client.ErrBadProof, err)
	}
	return h, err
}

// failure turns the error of a request into an alert.
func failure(c *client.Client, err error) error {
	switch _, isAlert := errors.AsType[*Alert](err); {
	case err == nil, isAlert:
		return err
	case errors.Is(err, client.ErrBadProof):
		return alertf(BadProof, c, "%v", err)
	}
	return alertf(Outage, c, "%v", err)
}

// lacks reports an answer that the log does not have a tree of the size asked for.
func lacks(err error) bool { return client.HasStatus(err, http.StatusBadRequest, http.StatusNotFound) }

func (m *Monitor) checkURL(ctx context.Context, c *client.Client) error {
	h, err := m.fetch(ctx, c, c.Checkpoint)
	if err == nil && h.Size < m.trusted.Size {
		return m.explainSmaller(ctx, c, h)
	}
	if err == nil {
		err = m.accept(ctx, c, h)
	}
	if err == nil {
		m.live, m.state.Seen[c.URL()] = append(m.live, c), h.Size
	}
	return failure(c, err)
}

// accept trusts a head that is not smaller than the trusted one, if it extends it.
func (m *Monitor) accept(ctx context.Context, c *client.Client, h head) error {
	if m.trusted.Size > 0 {
		if err := m.join(ctx, c, m.trusted, h); err != nil {
			return err
		}
	} else if m.From == nil {
		m.state.Watched = h.Size
	}
	if h.Size > m.trusted.Size {
		if h.generation < m.trusted.generation {
			return alertf(BadProof, c, "the head of size %d is signed by a key that the log has retired", h.Size)
		}
		m.trusted = h
	}
	return nil
}

// join returns nil if c proves that two heads are of one history.
func (m *Monitor) join(ctx context.Context, c *client.Client, smaller, larger head) error {
	if smaller.Size == larger.Size {
		if smaller.Root == larger.Root {
			return nil
		}
		return m.forked(c, smaller, larger, nil)
	}
	_, proofErr := c.ProveConsistency(ctx, smaller.Checkpoint, larger.Checkpoint)
	if proofErr == nil {
		return nil
	}
	// The tiles tell a fork from a proof that is merely wrong or withheld.
	prefix, err := tiles{ctx, c, larger.Checkpoint}.prefix(smaller.Size)
	switch {
	case err == nil && prefix.Root != smaller.Root:
		return m.forked(c, smaller, larger, prefix)
	case errors.Is(proofErr, client.ErrBadProof):
		return proofErr
	}
	return err
}

func (m *Monitor) forked(c *client.Client, smaller, larger head, prefix *verify.Prefix) error {
	a := alertf(Fork, c, "the log has signed two histories: root %s for size %d, and root %s for size %d", smaller.Root, smaller.Size, larger.Root, larger.Size)
	path := filepath.Join(m.StateDir, fmt.Sprintf("fork-%d-%.8s-%d-%.8s.json", smaller.Size, smaller.Root, larger.Size, larger.Root))
	data, err := (&verify.Fork{Format: verify.ForkFormat, Smaller: smaller.signed, Larger: larger.signed, Prefix: prefix}).Bytes()
	if err == nil {
		err = durable.Replace(path, data, 0o644)
	}
	if err != nil {
		a.Detail += fmt.Sprintf("; the evidence could not be saved (%v), and is %s", err, data)
	} else {
		a.Evidence, a.Saved, a.Detail = path, path, a.Detail+"; the evidence is in "+path
	}
	return a
}

// explainSmaller decides why a URL shows a head behind the trusted one. A stale
// cache has a log behind it that can still prove the trusted head, and a
// replica that lags has never shown more than it does now.
func (m *Monitor) explainSmaller(ctx context.Context, c *client.Client, h head) error {
	stale := alertf(Stale, c, "it shows a head of size %d, and the log is known to have reached %d", h.Size, m.trusted.Size)
	err := m.join(ctx, c, h, m.trusted)
	if err == nil {
		return stale
	}
	if a, ok := errors.AsType[*Alert](err); ok {
		return a
	}
	// Another URL may still have the trusted tree, and so show a fork.
	allLack := lacks(err)
	for _, other := range m.Logs {
		if other == c {
			continue
		}
		otherErr := m.join(ctx, other, h, m.trusted)
		if a, ok := errors.AsType[*Alert](otherErr); ok {
			a.URL = c.URL()
			return a
		}
		allLack = allLack && lacks(otherErr)
	}
	switch {
	case !lacks(err):
		return failure(c, err)
	case allLack || h.Size < m.state.Seen[c.URL()]:
		return alertf(Rollback, c, "the log had %d entries, but now has %d (root %s) and cannot prove the rest", m.trusted.Size, h.Size, h.Root)
	}
	m.state.Seen[c.URL()] = h.Size
	return stale
}

// checkQuorum gives the witnesses a while to cosign the trusted head, or one
// that extends it.
func (m *Monitor) checkQuorum(ctx context.Context) error {
	want := m.trusted.Size
	for deadline := time.Now().Add(m.WitnessPatience); ; {
		var first error
		for _, c := range m.live {
			err := failure(c, m.checkWitnessed(ctx, c, want))
			if a, ok := errors.AsType[*Alert](err); !ok || a.Kind.Misbehaviour() {
				return err
			}
			first = cmp.Or(first, err)
		}
		if time.Now().After(deadline) {
			return first
		}
		select {
		case <-time.After(250 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (m *Monitor) checkWitnessed(ctx context.Context, c *client.Client, want uint64) error {
	h, err := m.fetch(ctx, c, c.WitnessedCheckpoint)
	switch {
	case client.HasStatus(err, http.StatusNotFound):
		return alertf(NoQuorum, c, "%v: the log has no cosigned checkpoint", scitt.ErrQuorum)
	case err != nil:
		return err
	case h.Size < m.trusted.Size:
		err = m.join(ctx, c, h, m.trusted)
	default:
		err = m.join(ctx, c, m.trusted, h)
	}
	if err != nil {
		return err
	}
	if _, err := m.Trust.VerifyQuorum([]byte(h.signed.Checkpoint)); errors.Is(err, scitt.ErrQuorum) {
		return alertf(NoQuorum, c, "at size %d, %v", h.Size, err)
	} else if err != nil {
		return alertf(BadProof, c, "a cosignature is forged: %v", err)
	}
	m.metrics.witnessed.Set(float64(h.Size))
	if h.Size < want {
		return alertf(NoQuorum, c, "%v: the witnesses have cosigned only %d of %d entries", scitt.ErrQuorum, h.Size, want)
	}
	return nil
}

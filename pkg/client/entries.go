package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Registration is verified proof that an entry is in the log.
type Registration struct {
	ID scitt.Hash
	scitt.Inclusion
	LogReceipt []byte
	// Existing says that the statement had been logged before this request,
	// perhaps by an attempt whose answer was lost.
	Existing bool
}

// Register logs a statement. To keep the proof with it, save
// s.Transparent(registration.LogReceipt).
func (c *Client) Register(ctx context.Context, s *scitt.Statement) (Registration, error) {
	a, err := c.do(ctx, "/entries", nil, s.Transparent())
	if err != nil {
		return Registration{}, err
	}
	r, err := c.registration(ctx, s.ID(), a.body)
	r.Existing = a.header.Get(api.HeaderExisting) != ""
	return r, err
}

func (c *Client) registration(ctx context.Context, id scitt.Hash, logReceipt []byte) (Registration, error) {
	in, err := trusted(ctx, c, func(t *scitt.Trust) (scitt.Inclusion, error) { return t.VerifyEntry(id, logReceipt) })
	if err != nil {
		return Registration{}, err
	}
	return Registration{ID: id, Inclusion: in, LogReceipt: logReceipt, Existing: true}, nil
}

// Lookup returns the log receipt of an entry. It needs no credentials.
func (c *Client) Lookup(ctx context.Context, id scitt.Hash) (Registration, error) {
	logReceipt, err := c.get(ctx, "/entries/"+id.String(), nil)
	if err != nil {
		return Registration{}, err
	}
	return c.registration(ctx, id, logReceipt)
}

// Statement returns a logged statement, with its verified log receipt attached.
// It does not check the issuer's signature: see package verify.
func (c *Client) Statement(ctx context.Context, id scitt.Hash) (*scitt.Statement, Registration, error) {
	data, err := c.get(ctx, "/entries/"+id.String()+"/statement", nil)
	if err != nil {
		return nil, Registration{}, err
	}
	s, err := scitt.ParseStatement(data)
	if err == nil && (s.ID() != id || len(s.LogReceipts) != 1) {
		err = fmt.Errorf("it is not the transparent statement of entry %s", id)
	}
	if err != nil {
		return nil, Registration{}, badProof(err)
	}
	r, err := c.registration(ctx, id, s.LogReceipts[0])
	if err != nil {
		return nil, Registration{}, err
	}
	return s, r, nil
}

// Entry returns the log's description of an entry. Descriptions and listings
// are the log's word; the statement is the evidence.
func (c *Client) Entry(ctx context.Context, id scitt.Hash) (api.Entry, error) {
	e, err := getJSON[api.Entry](ctx, c, "/v1/entries/"+id.String(), nil)
	if err == nil && e.ID != id.String() {
		return api.Entry{}, badProof(fmt.Errorf("it described another entry than %s", id))
	}
	return e, err
}

// Page returns one page of entries.
func (c *Client) Page(ctx context.Context, q api.Query) (api.Page, error) {
	page, err := getJSON[api.Page](ctx, c, "/v1/entries", q.Values())
	return page, cmp.Or(err, advances(q.Cursor, page.Next))
}

// advances keeps a reader from asking for one page for ever.
func advances(cursor, next string) error {
	if next != "" && next == cursor {
		return errors.New("the log gave a page that leads to itself")
	}
	return nil
}

// Entries yields the entries of all pages, and ends after the first error.
func (c *Client) Entries(ctx context.Context, q api.Query) iter.Seq2[api.Entry, error] {
	return func(yield func(api.Entry, error) bool) {
		for q := q; ; {
			page, err := c.Page(ctx, q)
			if err != nil {
				yield(api.Entry{}, err)
				return
			}
			for _, e := range page.Entries {
				if !yield(e, nil) {
					return
				}
			}
			if q.Cursor = page.Next; q.Cursor == "" {
				return
			}
		}
	}
}

// Bulk returns up to limit entries from an index on, as the log holds them and
// unverified. It needs read access to all feeds.
func (c *Client) Bulk(ctx context.Context, from uint64, limit int) (api.Bulk, error) {
	data, err := c.get(ctx, "/v1/bulk", numbers(map[string]uint64{"from": from, "limit": uint64(limit)}))
	if err != nil {
		return api.Bulk{}, err
	}
	bulk, err := strictcbor.Decode[api.Bulk](data, strictcbor.Map)
	return bulk, badProof(err)
}

// Policy returns the policy in force. It is verified to be a logged policy; that
// it is the newest is the log's word.
func (c *Client) Policy(ctx context.Context) (api.Policy, error) {
	return c.policy(ctx, "/v1/policy")
}

// PolicyOf returns the policy that admitted an entry, verified as by [Client.Policy].
func (c *Client) PolicyOf(ctx context.Context, id scitt.Hash) (api.Policy, error) {
	return c.policy(ctx, "/v1/entries/"+id.String()+"/policy")
}

func (c *Client) policy(ctx context.Context, path string) (api.Policy, error) {
	p, err := getJSON[api.Policy](ctx, c, path, nil)
	if err != nil {
		return api.Policy{}, err
	}
	id, err := scitt.ParseHash(p.ID)
	if err != nil {
		return api.Policy{}, badProof(err)
	}
	s, logged, err := c.Statement(ctx, id)
	if err != nil {
		return api.Policy{}, err
	}
	if s.Feed != scitt.PolicyFeed || p.Index != logged.Index || !p.RegisteredAt.Equal(logged.Time) || p.Issuer != s.Issuer || p.Document != string(textfile.Lines(s.Payload)) {
		return api.Policy{}, badProof(fmt.Errorf("the policy that it shows is not the one in entry %d", logged.Index))
	}
	return p, nil
}

// Refusals returns the log's recent refusals, newest first.
func (c *Client) Refusals(ctx context.Context, f api.RefusalFilter) ([]api.Refusal, error) {
	query := url.Values{}
	for name, value := range map[string]string{"issuer": f.Issuer, "feed": f.Feed, "rule": f.Rule, "since": f.Since} {
		if value != "" {
			query.Set(name, value)
		}
	}
	if f.Limit != 0 {
		query.Set("limit", strconv.Itoa(f.Limit))
	}
	list, err := getJSON[api.Refusals](ctx, c, "/v1/refusals", query)
	return list.Refusals, err
}

// Refused reports whether the log has said no to a statement for good.
func Refused(err error) bool {
	p, ok := errors.AsType[*api.Problem](err)
	return ok && !slices.Contains([]string{"", "query", "range"}, p.Reason) &&
		HasStatus(err, http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge)
}

// HasStatus reports whether err is an answer of the log with one of these statuses.
func HasStatus(err error, statuses ...int) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && slices.Contains(statuses, problem.Status)
}

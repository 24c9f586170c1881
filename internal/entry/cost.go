package entry

import (
	"bytes"
	"context"

	"golang.org/x/sync/semaphore"
)

// Bounds of the memory that statements take while they are decoded.
const (
	gateBytes = 128 << 20
	// cheapBytes is so little that the number of requests is bound enough.
	cheapBytes = 512 << 10
)

// A Gate bounds the memory of all the statements that are being decoded at once.
// A tree of small JSON values is a hundred times the size of its text.
type Gate struct{ room *semaphore.Weighted }

func NewGate() Gate { return Gate{semaphore.NewWeighted(gateBytes)} }

// Pass calls decode once there is room for a statement's decoded form. One that
// needs more than all the room passes alone.
func (g Gate) Pass(ctx context.Context, statement []byte, decode func() error) error {
	values := bytes.Count(statement, []byte(",")) + bytes.Count(statement, []byte("[")) + bytes.Count(statement, []byte(":"))
	if cost := min(8*int64(len(statement))+256*int64(values), gateBytes); cost > cheapBytes {
		if err := g.room.Acquire(ctx, cost); err != nil {
			return err
		}
		defer g.room.Release(cost)
	}
	return decode()
}

// Weight is the size in JSON of the entry's texts that an answer can hold. Only
// those count whose length the submitter chooses.
func (rec *Record) Weight() int {
	n := Weigh(rec.Statement.Issuer, rec.Statement.Feed, rec.Statement.ContentType)
	if f := rec.Fingerprint; f != nil {
		n += Weigh(f.SessionID)
	}
	s := rec.Summary
	if s == nil {
		return n
	}
	n += Weigh(s.ID, s.Signer, s.Principal, s.Action, s.Failure, s.Invocation, s.Session, s.InputHash, s.OutputHash) + Weigh(s.Unsigned...)
	if c := s.Chain; c != nil {
		if n += Weigh(c.ID, c.IdempotencyKey, c.Reverses); c.Parent != nil {
			n += Weigh(c.Parent.Signer, c.Parent.Chain, c.Parent.Receipt)
		}
	}
	return n
}

// Weigh returns how many bytes some texts take in JSON, at most.
func Weigh(texts ...string) (n int) {
	for _, text := range texts {
		n += len(text)
		for _, b := range []byte(text) {
			if b < ' ' {
				n += len("u0000")
			} else if b == '"' || b == '\\' {
				n++
			}
		}
	}
	return n
}

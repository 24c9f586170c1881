// Package audit replays a log from its first entry, and finds the first thing
// that an honest log would not have done. [Remote] does so through the HTTP API
// and [Store] in the database; they differ only in what else they can see.
//
// Three things run at once. Every core examines entries under the policy and
// keys that seem to be in force. One goroutine takes them in order, and checks
// what depends on earlier entries. Behind it, the log's own derived data
// (tiles and feed listings, or indexes) is compared with the replayed entries.
package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// Options are all optional.
type Options struct {
	// Known are checkpoints, seen elsewhere, that the log must pass through.
	// A resumed audit cannot check those that it has left behind.
	Known []scitt.Checkpoint
	// StatePath is a file in which progress is kept, and from which it resumes.
	StatePath string
	// HasToken makes a refused token an error, and not a lack of read access.
	HasToken bool
	// Progress is told how many entries have been replayed, and of how many.
	Progress func(done, total uint64)
}

// A Report describes a log in which no fault was found.
type Report struct {
	// Checkpoint is the head up to which the log was audited.
	scitt.Checkpoint
	// TreeOnly says that statements could not be read, so none was checked.
	TreeOnly bool `json:"tree_only"`
	// Denied says that more than the tree was asked for, and the log refused it.
	Denied bool `json:"denied,omitzero"`
	// Resumed is how many of the entries an earlier run had replayed.
	Resumed uint64 `json:"resumed"`
	// Witnesses cosigned a head of this history, of size Witnessed.
	Witnesses []string `json:"witnesses,omitempty"`
	Witnessed uint64   `json:"witnessed,omitzero"`
	Counts
	// Warnings are the first of those that Warned counts.
	Warnings []Warning `json:"warnings,omitempty"`
}

// A Warning is about an entry that its policy admits, and that breaks a guard
// which the log may not have had at the time.
type Warning struct {
	Index  uint64        `json:"index"`
	Reason policy.Reason `json:"reason"`
	Detail string        `json:"detail"`
}

// maxWarnings is how many warnings are kept.
const maxWarnings = 100

// Counts are numbers of entries, but for Heads.
type Counts struct {
	Heads      uint64 `json:"heads"`
	Policies   uint64 `json:"policies"`
	Rotations  uint64 `json:"rotations"`
	Erased     uint64 `json:"erased"`
	Repeats    uint64 `json:"repeats"`
	Flagged    uint64 `json:"flagged"`
	Unverified uint64 `json:"unverified"`
	// WebKeys counts entries admitted under did:web keys. A DID document has no
	// history, so that those were the keys is the log's word.
	WebKeys uint64 `json:"web_keys"`
	// Warned counts entries that today's guards would keep out.
	Warned uint64 `json:"warned"`
}

// A Part is the part of a log that is at fault.
type Part string

const (
	Statement Part = "statement" // missing, altered or logged twice
	Admission Part = "admission" // the policy of its time refuses it
	Record    Part = "record"    // what the log recorded of the admission is wrong
	Erasure   Part = "erasure"
	Keys      Part = "keys"
	Head      Part = "head"
	Tree      Part = "tree"
	Index     Part = "index" // a listing, an index key or a search term
)

// A Fault is something wrong with the log, as opposed to a failure to read it.
type Fault struct {
	// Index is the first entry concerned. For a node of the tree it is the last
	// entry below the node, in whose row the node is stored.
	Index  uint64 `json:"index"`
	Part   Part   `json:"part"`
	Detail string `json:"detail"`
}

func (f *Fault) Error() string { return fmt.Sprintf("entry %d: %s: %s", f.Index, f.Part, f.Detail) }

func faultf(index uint64, part Part, format string, args ...any) error {
	return &Fault{index, part, fmt.Sprintf(format, args...)}
}

func isFault(err error) bool {
	_, ok := errors.AsType[*Fault](err)
	return ok
}

// earliest returns the fault with the lowest index, or else the first error.
// A fault comes first since damage often makes other requests fail.
func earliest(errs ...error) error {
	var first *Fault
	for _, err := range errs {
		if f, ok := errors.AsType[*Fault](err); ok && (first == nil || f.Index < first.Index) {
			first = f
		}
	}
	if first != nil {
		return first
	}
	return cmp.Or(errs...)
}

// A source is a view of a log. Nothing that it returns is trusted.
type source interface {
	newest(ctx context.Context) (scitt.Checkpoint, error)
	read(ctx context.Context, from uint64, limit int) (page, error)
	// find returns the index of an entry, or row.ErrNotFound.
	find(ctx context.Context, id scitt.Hash) (uint64, error)
	// compare holds what the log derived from some entries against the replay.
	compare(ctx context.Context, w window) comparison
}

type page struct {
	api.Bulk
	rows []row.Entry // those behind Entries, if the source can see them
}

// An auditor is one run.
type auditor struct {
	Options
	*state
	source source
	// target is the head that the replay is making for.
	target scitt.Checkpoint

	comparing chan comparison // nil if no comparison is under way
	feeds     map[string]bool // of the entries that no comparison has taken yet
	// gaveUp is why comparisons have been given up, if they have.
	gaveUp   error
	nextSave time.Time
}

func run(ctx context.Context, src source, trust *scitt.Trust, opts Options) (Report, error) {
	a := &auditor{Options: opts, source: src, feeds: map[string]bool{}, nextSave: time.Now().Add(saveEvery)}
	if err := a.resume(ctx); err != nil {
		return Report{}, err
	}
	resumed := a.tree.End()
	err := a.catchUp(ctx)
	if err == nil {
		err = a.checkTrust(trust)
	}
	if !isFault(err) {
		err = errors.Join(err, a.save())
	}
	if err != nil {
		return Report{}, err
	}
	return Report{Checkpoint: a.target, Resumed: resumed, Counts: a.Counts, Warnings: a.Warnings}, nil
}

// catchUp audits the log up to its newest head, and then further if entries
// turn out to be erased by erasures that have landed since.
func (a *auditor) catchUp(ctx context.Context) (err error) {
	for again := false; !again || len(a.Due) > 0; again = true {
		if a.target, err = a.source.newest(ctx); err != nil {
			return err
		}
		if again && a.target.Size <= a.tree.End() {
			return a.overdue(math.MaxUint64)
		}
		if err := reaches(a.target, append(slices.Clip(a.Known), a.Head)); err != nil {
			return err
		}
		err := a.replay(ctx)
		if err == nil && a.Head != a.target {
			err = faultf(a.target.Size-1, Head, "the checkpoint of size %d has the root %s, but the entries lead to a head of size %d with the root %s", a.target.Size, a.target.Root, a.Head.Size, a.Head.Root)
		}
		// Even after a fault, since these may find an earlier one.
		if err := earliest(err, a.compareRest(ctx), a.overdue(max(a.tree.End(), 1)-1)); err != nil {
			return err
		}
	}
	return nil
}

func reaches(newest scitt.Checkpoint, known []scitt.Checkpoint) error {
	for _, c := range known {
		if c.Size > newest.Size {
			return faultf(newest.Size, Head, "the log has %d entries, but it has signed a head of %d: it was rolled back, or this is a stale copy", newest.Size, c.Size)
		}
	}
	return nil
}

// checkTrust ties the keys in the log to the trusted ones. Those before them
// need no other proof, since they are in a tree that later keys have signed.
func (a *auditor) checkTrust(trust *scitt.Trust) error {
	if trust == nil {
		return nil
	}
	newest, logged := trust.Keys[len(trust.Keys)-1], a.era.Load().trust
	same := func(k scitt.LogKeys) bool {
		return k.Checkpoint.Equal(newest.Checkpoint) && (newest.Statement == nil || k.Equal(newest))
	}
	if logged.Origin != trust.Origin || !slices.ContainsFunc(logged.Keys, same) {
		return faultf(0, Keys, "no entry announces the newest trusted keys of %s: this is another log, or one that retired keys have continued", trust.Origin)
	}
	return nil
}

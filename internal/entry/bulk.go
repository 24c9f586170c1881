package entry

import (
	"context"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
)

// ReadBulk returns up to limit entries from an index on, in the form that audits
// read and as rows. It decodes none, so an auditor gets even those that are damaged.
func ReadBulk(ctx context.Context, db row.Reader, from uint64, limit int) (bulk api.Bulk, _ []row.Entry, _ error) {
	entries, _, err := db.Scan(ctx, row.Range{From: from, To: from + uint64(limit), Limit: limit})
	if err != nil || len(entries) == 0 {
		return bulk, nil, err
	}
	for _, e := range entries {
		bulk.Entries = append(bulk.Entries, bulkEntry(e))
	}
	heads, err := db.Heads(ctx, from+1, len(entries))
	for _, h := range heads {
		bulk.Heads = append(bulk.Heads, api.BulkHead(h))
		if h.Size > entries[len(entries)-1].Index {
			break
		}
	}
	return bulk, entries, err
}

func bulkEntry(e row.Entry) api.BulkEntry {
	b := api.BulkEntry{
		Index: e.Index, ID: e.ID[:], Statement: e.Statement, ErasedBy: e.ErasedBy,
		Registered: e.Registered.Unix(), Policy: e.Policy, RepeatOf: e.RepeatOf,
		Receipt: e.Flags&flagReceipt != 0, Unverified: e.Flags&flagUnverified != 0, Flagged: e.Flags&flagBreach != 0,
	}
	// If it is damaged, the audit finds that the entry's keys are missing.
	if resolved, err := decodeResolved(e.Resolved); err == nil && len(e.Resolved) > 0 {
		b.Resolved = &resolved
	}
	return b
}

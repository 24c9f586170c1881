package entry

import (
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/verify"
)

// Told returns a record as a client has it: a statement, with what the log says
// of its admission.
func Told(d verify.Decoded, said api.BulkEntry) *Record {
	rec := &Record{Statement: d.Statement, Decoded: &d}
	rec.Index, rec.ID, rec.Registered = said.Index, d.Statement.ID(), time.Unix(said.Registered, 0).UTC()
	rec.Policy, rec.RepeatOf = said.Policy, said.RepeatOf
	if said.Receipt {
		rec.Flags |= flagReceipt
	} else {
		d.Receipt, d.Summary = nil, nil
	}
	if said.Unverified {
		rec.Flags |= flagUnverified
	}
	if said.Flagged {
		rec.Flags |= flagBreach
	}
	return rec
}

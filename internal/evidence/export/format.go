package export

import (
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// version is that of the bundle format. A verifier rebuilds readme and the index
// and compares them byte for byte, so changing either needs a new version.
const version = 1

// MaxEntries is the most entries in one bundle. A ZIP file's directory must fit
// in memory, on both sides.
const MaxEntries = 250_000

// The names of a bundle's files.
const (
	manifestFile   = "bundle.json"
	readmeFile     = "README.txt"
	checkpointFile = "checkpoint"
	indexFile      = "index.csv"

	entriesDir   = "entries"
	contextDir   = "context"
	rotationsDir = "log-keys"

	statementSuffix = ".scitt"
	proofSuffix     = ".tlog-proof"
	keysSuffix      = ".keys.json"
)

func stem(dir string, n uint64) string { return fmt.Sprintf("%s/%012d", dir, n) }

type manifest struct {
	Version int `json:"version"`
}

// Caveat is what every report on a bundle must say.
const Caveat = "a bundle proves that its entries are in the log, not that no others are; scitt-cli audit proves completeness"

const readme = `Evidence from a scittd transparency log (bundle format 1)

Check it, with no network, against a trust file that you got elsewhere:

    scitt-cli verify --trust trust.json BUNDLE.zip

A bundle proves that its entries are in the log. It does not prove that no
others are: completeness is what scitt-cli audit proves.

index.csv               One row for each entry. claimed_agent is whom the
                        receipt names; verify says whether that holds.
checkpoint              The signed tree that every proof leads to.
entries/N.scitt         The statement at index N, with its log receipt.
entries/N.tlog-proof    Its proof under the checkpoint.
entries/N.keys.json     Keys that the log says it resolved for the entry.
                        Nothing vouches for them, and verify does not.
context/                The same for the policies that admitted the entries,
                        and for receipts that handed a chain to a new key.
log-keys/               The log's own key rotations, each signed by the
                        keys before it.
`

var indexHeader = byteOrderMark + row("index", "id", "registered_at", "feed", "issuer", "format", "claimed_agent",
	"principal", "action", "status", "risk", "time", "session", "invocation", "chain", "sequence")

// indexRow holds nothing but what is signed, so that a verifier can rebuild it.
func indexRow(s *scitt.Statement, r *receipt.Summary, in scitt.Inclusion) string {
	if r == nil {
		r = &receipt.Summary{Format: api.Opaque}
	}
	var link receipt.Link
	if r.Chain != nil {
		link = *r.Chain
	}
	return row(fmt.Sprint(in.Index), s.ID().String(), timeCell(in.Time), s.Feed, s.Issuer, r.Format, r.Signer,
		r.Principal, r.Action, r.Status, r.Risk, timeCell(r.Time), r.Session, r.Invocation, link.ID, unlessZero(link.Sequence))
}

// logReceiptOf returns the one log receipt of a bundle's statement, unverified.
func logReceiptOf(s *scitt.Statement) (*scitt.LogReceipt, error) {
	if len(s.LogReceipts) != 1 {
		return nil, fmt.Errorf("the statement has %d log receipts, not one", len(s.LogReceipts))
	}
	return scitt.ParseLogReceipt(s.LogReceipts[0])
}

package cli

import (
	"encoding/base64"
	"fmt"
	"io"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/scitt"
)

// PrintKeys prints the fingerprints of a log's newest keys, in the same form
// for the operator and for the verifier who compares them.
func PrintKeys(w io.Writer, trust *scitt.Trust) error {
	keys := trust.Keys[len(trust.Keys)-1]
	vkey, err := scitt.VerifierKey(trust.Origin, keys.Checkpoint)
	if err != nil {
		return err
	}
	table := NewTable(w)
	table.Row("  log receipt key", base64.RawURLEncoding.EncodeToString(keys.Receipt.Thumbprint()))
	table.Row("  checkpoint key", vkey)
	table.Row("  statement key", keys.Statement.DID())
	if retired := len(trust.Keys) - 1; retired > 0 {
		table.Row("  retired keys", textfile.Count(retired, "generation", "generations"))
	}
	if len(trust.Witnesses) > 0 {
		table.Row("  witnesses", fmt.Sprintf("%d of %d must cosign", trust.Quorum, len(trust.Witnesses)))
	}
	return table.Flush()
}

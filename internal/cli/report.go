package cli

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Words turns a name from a report into words.
func Words[S ~string](name S) string { return strings.ReplaceAll(string(name), "_", " ") }

// PrintVerdict prints the first line about a piece of evidence.
func PrintVerdict(w io.Writer, where string, verdict receipt.Verdict, what string) {
	Linef(w, "%s: %s (%s)", where, strings.ToUpper(Words(verdict)), what)
}

// PrintReport prints checks and warnings, with the flag for whatever is missing.
func PrintReport(w io.Writer, report receipt.Report) error {
	table := NewTable(w)
	for _, c := range report.Checks {
		result, detail := Words(c.Result), c.Detail
		if c.Result == receipt.Failed || c.Required {
			result = strings.ToUpper(result)
		}
		if c.Code != "" {
			detail = c.Code + ": " + detail
		}
		if c.Needs != nil {
			detail += "; give " + evidence.FlagFor(*c.Needs)
		}
		if errors.Is(c.Err, scitt.ErrUnknownLogKey) {
			detail += "; if the log has rotated its keys, update the trust file with scitt-cli trust"
		}
		table.Row("  "+result, Words(c.Name), detail)
	}
	for _, warning := range report.Warnings {
		table.Row("  warning", Words(warning.Code), warning.Detail)
	}
	return table.Flush()
}

func PrintLocalLog(w io.Writer, path string, r *locallog.Result, asJSON bool) error {
	if asJSON {
		return JSON(w, struct {
			File string `json:"file"`
			Kind string `json:"kind"`
			*locallog.Result
		}{path, "local_log", r})
	}
	if r.FirstFault != nil {
		PrintVerdict(w, path, r.Verdict, "local log")
		return PrintReport(w, r.Report)
	}
	PrintVerdict(w, path, r.Verdict, "local log of "+textfile.Count(r.Records, "record", "records"))
	table := NewTable(w)
	table.Field("  origin", r.Origin)
	if r.SealedBy != nil {
		table.Field("  last sealed by", r.SealedBy.DID())
	}
	table.Field("  records after the last trusted seal", strconv.FormatUint(r.Unsealed, 10))
	if r.Closed {
		table.Field("  closed", "by a final seal")
	}
	return errors.Join(table.Flush(), PrintReport(w, r.Report))
}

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

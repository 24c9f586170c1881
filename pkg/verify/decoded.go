package verify

import (
	"fmt"
	"strings"

	"github.com/scittd/scittd/internal/base/certpath"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Decoded is a statement with all that can be recognised inside it. It serves
// programs that apply rules of their own; others want [Statement].
type Decoded struct {
	Statement   *scitt.Statement
	Fingerprint *fingerprint.Fingerprint
	Payload

	malformed *receipt.Report
	streamed  *streamed
}

// Decode parses a statement's fingerprint and payload. It verifies nothing.
// The report holds a failed check for each part that is malformed, and a
// required one, not made, for a receipt of a later version.
func Decode(s *scitt.Statement) (*Decoded, receipt.Report) {
	var report receipt.Report
	d := &Decoded{Statement: s}
	if s.Fingerprint != nil {
		var err error
		if d.Fingerprint, err = fingerprint.Decode(s.Fingerprint); err != nil {
			report.Fail(CheckFingerprint, "", err)
		}
	}
	switch {
	case s.PayloadHash != 0:
	case strings.Contains(strings.ToLower(s.ContentType), "json") && jsontree.Deeper(s.Payload, jsontree.MaxDepth):
		report.Fail(CheckPayload, "", fmt.Errorf("the JSON payload is nested more than %d levels deep", jsontree.MaxDepth))
	default:
		d.read(s.Payload, &report)
	}
	if len(report.Checks) > 0 {
		d.malformed = new(report)
	}
	return d, report
}

// CheckLimits refuses certificates, in x5chain or in a receipt's time-stamp
// token, that are too many or too long or have huge keys. It checks no
// signature. A log applies it before all else; but the limits are younger than
// some entries, so no verdict depends on them.
func (d *Decoded) CheckLimits() error {
	if err := certpath.CheckLimits(d.Statement.Certificates); err != nil {
		return fmt.Errorf("x5chain: %w", err)
	}
	return d.checkLimits(d.Statement.Payload)
}

// VerifyPayload checks the receipt and the lifecycle annotation, if there are
// any. It takes the statement to be authentic.
func (d *Decoded) VerifyPayload(opts receipt.Options) receipt.Report {
	var report receipt.Report
	opts.Envelope = d.Statement.Issuer
	d.verify(opts, &report)
	return report
}

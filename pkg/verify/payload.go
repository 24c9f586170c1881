package verify

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/rfc3161"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/lifecycle"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

// formats is the one table of receipt formats.
var formats = []receipt.Format{
	outcome.Format(),
	agentreceipt.Format(),
	xaip.Format(),
	sep2787.ReceiptFormat(),
	sep2787.AttestationFormat(),
}

// Formats returns the names of the receipt formats that are recognised.
func Formats() []string {
	var names []string
	for _, f := range formats {
		names = append(names, f.Name)
	}
	return names
}

// Warnings returns the codes of the warnings that a receipt can raise by itself.
func Warnings() []string {
	var codes []string
	for _, f := range formats {
		codes = append(codes, f.Warnings...)
	}
	return codes
}

// FormatOf returns the format that a document is meant to be of, however
// broken it may be, or "" if it is not meant to be a receipt.
func FormatOf(data []byte) string {
	if found := resembled(receipt.ReadOutline(data)); len(found) > 0 {
		return found[0].Name
	}
	return ""
}

func resembled(outline receipt.Outline) []receipt.Format {
	var found []receipt.Format
	for _, f := range formats {
		if f.Resembles(outline) {
			found = append(found, f)
		}
	}
	// Someone else's JSON may share a few names with a format.
	if !slices.ContainsFunc(found, func(f receipt.Format) bool { return !f.Lookalike(outline) }) {
		return nil
	}
	return found
}

// A Payload is what is recognised in a document. All of it may be nil.
type Payload struct {
	Receipt   receipt.Receipt
	Summary   *receipt.Summary
	Lifecycle *lifecycle.Annotation
}

// read recognises a document, and reports on it only if it is malformed or of
// a later version.
func (p *Payload) read(data []byte, report *receipt.Report) {
	outline := receipt.ReadOutline(data)
	switch found := resembled(outline); len(found) {
	case 0:
	case 1:
		r, err := found[0].Parse(data)
		if errors.Is(err, errors.ErrUnsupported) {
			report.Lack(CheckPayload, "", fmt.Errorf("%s: %w", found[0].Name, err), nil)
			return
		} else if err != nil {
			report.Fail(CheckPayload, found[0].Malformed, fmt.Errorf("malformed %s: %w", found[0].Name, err))
			return
		}
		p.Receipt, p.Summary = r, new(r.Summary())
	default:
		// Two readers could take it for two different things.
		report.Fail(CheckPayload, "", fmt.Errorf("it has the members of both %s and %s", found[0].Name, found[1].Name))
		return
	}
	if lifecycle.Present(outline) {
		var err error
		if p.Lifecycle, err = lifecycle.Parse(data); err != nil {
			report.Fail(CheckLifecycle, "", fmt.Errorf("malformed lifecycle annotation: %w", err))
		}
	}
}

// checkLimits looks for a time-stamp token in the document that p was read from.
func (p *Payload) checkLimits(data []byte) error {
	const member = "trusted_timestamp"
	// Few receipts have a token, and the rest should not be parsed again.
	if _, ok := p.Receipt.(*agentreceipt.Receipt); !ok || !bytes.Contains(data, []byte(member)) && !bytes.Contains(data, []byte(`\u00`)) {
		return nil
	}
	document, _ := jsontree.Parse(data) // it was read before
	token, _ := base64.StdEncoding.DecodeString(document.Get("credentialSubject").Get("action").Get(member).Text)
	if err := rfc3161.CheckLimits(token); err != nil {
		return fmt.Errorf("action.%s: %w", member, err)
	}
	return nil
}

func (p *Payload) verify(opts receipt.Options, report *receipt.Report) {
	if p.Receipt != nil {
		report.Pass(CheckPayload, "a well-formed "+p.Summary.Format)
		report.Merge(p.Receipt.Verify(opts))
	}
	if p.Lifecycle != nil {
		report.Pass(CheckLifecycle, strings.Join(p.Lifecycle.Classes, ", "))
	}
}

// Receipt verifies a bare receipt of any format.
func Receipt(data []byte, opts Options) *Result {
	var p Payload
	r := new(Result)
	p.read(data, &r.Report)
	r.Receipt, r.Lifecycle = p.Summary, p.Lifecycle
	opts.Envelope = ""
	p.verify(opts.Options, &r.Report)
	switch {
	case r.Fault() != nil && p.Receipt == nil:
	case p.Receipt == nil:
		r.check(CheckPayload, notReceipt(data), "")
	case opts.Trust != nil:
		r.Fail(CheckInclusion, "", errors.New("a bare receipt carries no log receipt; verify the transparent statement that registration returned"))
	default:
		r.Skip(CheckInclusion, "a bare receipt does not show that it was logged", nil)
	}
	if opts.Content != nil {
		r.Lack(CheckContent, "", errors.New("content goes with a statement; hold a bare receipt against its input and output"), nil)
	}
	r.warnOfLimits(p.checkLimits(data))
	return r.conclude()
}

var errEmpty = unsupported.Errorf("it is empty, so there is nothing to verify")

func notReceipt(data []byte) error {
	if len(bytes.TrimSpace(textfile.Decode(data))) == 0 {
		return errEmpty
	}
	if _, err := jsontree.Parse(data); err != nil {
		return err
	}
	return unsupported.Errorf("this JSON is not a signed receipt of any known format (%s)", strings.Join(Formats(), ", "))
}

// PlaceOf returns what an erasure must keep of a receipt: nil unless it is part
// of a chain.
func PlaceOf(s *receipt.Summary) *api.ChainPlace {
	if s == nil || s.Chain == nil {
		return nil
	}
	place := &api.ChainPlace{
		Chain: api.NameDigest(s.Chain.ID), Signer: api.NameDigest(s.Signer), Sequence: s.Chain.Sequence,
		Hash: s.Hash, AltHash: s.Chain.AltHash, Previous: s.Chain.Previous, Terminal: s.Chain.Terminal,
	}
	if s.Chain.NextKey != nil {
		place.NextKey = s.Chain.NextKey.DID()
	}
	return place
}

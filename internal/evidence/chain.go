package evidence

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/verify"
)

// texts yields the documents of a file, and leaves any error in *failed.
func texts(r io.Reader, failed *error) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for doc := range input.Documents(r) {
			if *failed = doc.Err; doc.Err != nil || !yield(doc.Data) {
				return
			}
		}
	}
}

// chain reports as it goes, so that its memory does not grow with the chain.
func (v *Verifier) chain(ctx context.Context, f *input.File) (receipt.Verdict, error) {
	var readErr, parentErr error
	// The comparison with a log needs these.
	var hashes []string
	var nextKeys []*identity.PublicKey
	opts := agentreceipt.ChainOptions{Options: v.Options.Options, Expect: v.Expect, Each: func(r agentreceipt.ReceiptResult) {
		if v.saw(r.Summary); v.Log != nil && r.Summary != nil {
			hashes = append(hashes, r.Summary.Hash)
			if key := r.Summary.Chain.NextKey; key != nil {
				nextKeys = append(nextKeys, key)
			}
		}
		v.Out.Link(f.Path, r)
	}}
	if v.Parent != "" {
		parent, err := input.Open(v.Parent)
		if err != nil {
			return "", err
		}
		defer parent.Close()
		opts.Parent = texts(parent, &parentErr)
	}
	result := agentreceipt.VerifyChain(texts(f, &readErr), opts)
	if err := errors.Join(readErr, parentErr); errors.Is(err, input.ErrMalformed) {
		result.Report.Fail(verify.CheckDecode, "", err)
	} else if err != nil {
		result.Report.Lack(verify.CheckDecode, "", err, nil)
	}
	switch {
	case v.Log != nil:
		v.compareWithLog(ctx, &result, hashes, nextKeys)
	case v.Options.Trust != nil:
		result.Report.Fail(verify.CheckInclusion, "", errors.New("bare receipts carry no log receipts; add --url to compare the chain with the log"))
	default:
		result.Report.Skip(verify.CheckInclusion, "bare receipts do not show that they were logged", nil)
	}
	return result.Report.Verdict(), v.Out.Chain(f.Path, result)
}

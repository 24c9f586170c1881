package verify

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// inclusion checks log receipts and the proof under a checkpoint, for any one
// of the forms in which a log may hold the statement.
func inclusion(forms []*scitt.Statement, opts Options, known *scitt.Inclusion) *Result {
	r := new(Result)
	trust := opts.Trust
	if trust == nil {
		if opts.Proof != nil || len(opts.LogReceipts) > 0 {
			r.Lack(CheckInclusion, "", errors.New("a proof was given, but not the keys of its log"), &receipt.Need{Input: "trust"})
		} else {
			r.Skip(CheckInclusion, "inclusion was not checked: no log is trusted", &receipt.Need{Input: "trust"})
		}
		return r
	}
	if trust.Leaf == scitt.LeafSignedBytes && forms[len(forms)-1].Payload == nil {
		r.Lack(CheckInclusion, "", fmt.Errorf("under the leaf convention %s, a detached payload may have at most %d MiB", trust.Leaf, maxHeld>>20), nil)
		return r
	}
	prove := func(name string, verify func(*scitt.Statement) (scitt.Inclusion, error)) {
		in, err := verify(forms[0])
		if err != nil && len(forms) > 1 {
			// If the proof fits the second form, its error is the one that tells.
			if other, otherErr := verify(forms[1]); otherErr == nil || scitt.Undecided(otherErr) {
				in, err = other, otherErr
			}
		}
		r.included(name, in, err)
	}
	if known != nil {
		r.included(CheckInclusion, *known, nil)
	} else if logReceipts := slices.Concat(opts.LogReceipts, forms[0].LogReceipts); len(logReceipts) > 0 || opts.Proof == nil {
		prove(CheckInclusion, func(s *scitt.Statement) (scitt.Inclusion, error) {
			return firstInclusion(s, trust, logReceipts, cmp.Or(opts.Now, time.Now()))
		})
	}
	switch {
	case opts.Proof != nil:
		prove(CheckCheckpoint, func(s *scitt.Statement) (scitt.Inclusion, error) { return trust.VerifyProofFile(s, *opts.Proof) })
	case trust.Quorum > 0:
		r.Lack(CheckCheckpoint, "", fmt.Errorf("%w: %d of the trust file's %d must cosign, and they sign checkpoints, not log receipts, so a .tlog-proof is needed", scitt.ErrQuorum, trust.Quorum, len(trust.Witnesses)), &receipt.Need{Input: "proof"})
	case len(trust.Witnesses) > 0:
		r.Skip(CheckCheckpoint, "the trust file lists witnesses, but its quorum is 0", nil)
	}
	return r
}

func (r *Result) included(name string, in scitt.Inclusion, err error) {
	if err == nil && r.Inclusion == nil {
		r.Inclusion = &in
	}
	r.check(name, err, fmt.Sprintf("entry %d of %d in %s", in.Index, in.Size, cmp.Or(in.Origin, "the trusted log")))
}

// maxLogReceipts bounds the signature checks that one statement can cause.
const maxLogReceipts = 16

// firstInclusion passes over other logs' receipts, as RFC 9943 allows.
func firstInclusion(s *scitt.Statement, trust *scitt.Trust, logReceipts [][]byte, at time.Time) (scitt.Inclusion, error) {
	if len(logReceipts) == 0 {
		return scitt.Inclusion{}, errors.New("the statement has no log receipt; verify the transparent statement that registration returned")
	}
	var failure error
	tried, heaviest := 0, -1
	for _, logReceipt := range logReceipts {
		parsed, err := scitt.ParseLogReceipt(logReceipt)
		readable := err == nil
		foreign := readable && trust.Origin != "" && parsed.Origin != trust.Origin
		if foreign && failure != nil {
			continue
		}
		if readable && !foreign {
			if tried++; tried > maxLogReceipts {
				return scitt.Inclusion{}, unsupported.Errorf("the statement has more than %d log receipts that may be the trusted log's; keep only the one that is", maxLogReceipts)
			}
		}
		if readable {
			var in scitt.Inclusion
			if in, err = trust.VerifyInclusionAt(s, logReceipt, at); err == nil {
				return in, nil
			}
		}
		if w := weight(err, readable && !foreign && trust.Origin != "", foreign); w > heaviest {
			failure, heaviest = err, w
		}
	}
	return scitt.Inclusion{}, failure
}

// weight ranks the errors of log receipts. One that names the trusted log
// speaks first. Among those that name no log or that cannot be told apart, one
// that could not be checked may yet be the proof, so it outranks a failure.
func weight(err error, ours, foreign bool) int {
	switch undecided := scitt.Undecided(err); {
	case foreign:
		return 0
	case ours && !undecided:
		return 4
	case ours:
		return 3
	case undecided:
		return 2
	}
	return 1
}

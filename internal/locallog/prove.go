package locallog

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A proofFile places one record under a seal.
type proofFile struct {
	Version int `json:"local_proof"`
	// Record and Rotations are the bodies of lines. The rotations lead from the
	// signer's own key to the one that signed the record.
	Record    string   `json:"record"`
	Rotations []string `json:"rotations,omitempty"`
	// Inclusion is a C2SP tlog-proof.
	Inclusion string `json:"inclusion"`
}

// IsProof reports whether a file that starts so is meant to be a proof.
func IsProof(head []byte) bool {
	return receipt.ReadOutline(head).Count("local_proof") == 1 && verify.FormatOf(head) == ""
}

// Summary returns what the receipt in r claims, or nil. It verifies nothing.
func (r Record) Summary() *receipt.Summary {
	s := &scitt.Statement{Message: &scitt.Message{Payload: r.Data}}
	if r.Kind == KindStatement {
		var err error
		if s, err = scitt.ParseStatement(r.Data); err != nil {
			return nil
		}
	}
	d, _ := verify.Decode(s)
	return d.Summary
}

// rotates returns the chain whose key r changes, if it claims to.
func (r Record) rotates() (chain scitt.Hash, ok bool) {
	if s := r.Summary(); s != nil && s.Chain != nil && s.Chain.NextKey != nil {
		return chainOf(s)
	}
	return chain, false
}

// Prove returns a record with the proof that it is under the log's last seal.
func (f *File) Prove(index uint64) ([]byte, error) {
	var target, sealed entry
	r := newReader(f, 0)
	for e := range r.entries {
		if e.isRecord() && e.index == index {
			target = e
		} else if e.Kind == kindSeal {
			sealed = e
		}
	}
	switch {
	case r.err != nil:
		return nil, r.err
	case !target.isRecord():
		return nil, fmt.Errorf("there is no record %d; records count from 0", index)
	case index >= sealed.index:
		return nil, fmt.Errorf("no seal covers record %d yet; seal the log first", index)
	}
	nodes, err := proof.Inclusion(index, sealed.index)
	if err != nil {
		return nil, err
	}
	p, hashes := proofFile{Version: 1, Record: string(target.body())}, make([][]byte, len(nodes.IDs))
	chain, chained := chainOf(target.Summary())
	r = newReader(f, 0)
	t, _ := commit{}.tree()
	for e := range r.entries {
		if e.isRecord() || e.Kind == kindClose {
			t.add(e.leaf, func(id compact.NodeID, hash []byte) {
				if i := slices.Index(nodes.IDs, id); i >= 0 {
					hashes[i] = hash
				}
			})
		}
		if chained && e.isRecord() && e.index < index {
			if rotated, ok := e.rotates(); ok && rotated == chain {
				p.Rotations = append(p.Rotations, string(e.body()))
			}
		}
	}
	if hashes, err = nodes.Rehash(hashes, rfc6962.DefaultHasher.HashChildren); err != nil || r.err != nil {
		return nil, errors.Join(err, r.err)
	}
	inclusion := scitt.ProofFile{Index: index, Checkpoint: []byte(sealed.seal.Checkpoint)}
	for _, hash := range hashes {
		inclusion.Path = append(inclusion.Path, scitt.Hash(hash))
	}
	p.Inclusion = string(inclusion.Bytes())
	data, err := json.Marshal(p, jsontext.WithIndent("  "))
	return append(data, '\n'), err
}

// VerifyProof verifies the record in a proof, and that one of opts.SealKeys has
// sealed it. An error means that the proof is of a later version.
func VerifyProof(data []byte, opts Options) (*verify.Result, error) {
	var p proofFile
	err := json.Unmarshal(textfile.Decode(data), &p)
	if p.Version > 1 {
		return nil, fmt.Errorf("the proof has version %d; upgrade this program, which reads version 1", p.Version)
	}
	var result *verify.Result
	if err == nil {
		result, err = p.verifyRecord(opts.Options)
	}
	if err != nil {
		result = new(verify.Result)
		result.Fail(verify.CheckDecode, "", fmt.Errorf("the proof: %w", err))
	} else {
		result.Checks = slices.DeleteFunc(result.Checks, func(c receipt.Check) bool {
			return c.Name == verify.CheckInclusion && c.Result == receipt.NotChecked && !c.Required
		})
		p.verifyInclusion(result, opts)
	}
	result.Verdict = result.Report.Verdict()
	return result, nil
}

func (p proofFile) verifyRecord(opts verify.Options) (result *verify.Result, err error) {
	if p.Version != 1 {
		return nil, errors.New(`"local_proof" must be 1`)
	}
	target, err := parseRecord([]byte(p.Record))
	if err != nil {
		return nil, err
	}
	var key *identity.PublicKey
	summary := target.Summary()
	chain, chained := chainOf(summary)
	var sequence int64
	for i, body := range p.Rotations {
		r, err := parseRecord([]byte(body))
		if rotated, ok := r.rotates(); err != nil || !ok || !chained || rotated != chain {
			return nil, fmt.Errorf("rotation %d is not one of the record's chain", i)
		}
		result := check(r, opts, key)
		if result.Verdict == receipt.Unverified {
			unverified := &verify.Result{Receipt: summary}
			unverified.Lack(agentreceipt.CheckKeyRotation, "", result.Err(), result.Fault().Needs)
			return unverified, nil
		}
		link := r.Summary().Chain
		if result.Verdict != receipt.Valid || result.Check(agentreceipt.CheckKeyRotation).Result != receipt.Passed || link.Sequence <= sequence || link.Sequence >= summary.Chain.Sequence {
			return nil, errors.Join(fmt.Errorf("rotation %d is invalid or out of order", i), result.Err())
		}
		key, sequence = link.NextKey, link.Sequence
	}
	return check(target, opts, key), nil
}

func (p proofFile) verifyInclusion(result *verify.Result, opts Options) {
	var c scitt.Checkpoint
	f, err := scitt.ParseProofFile([]byte(p.Inclusion))
	if err == nil {
		c, err = scitt.ParseCheckpoint(f.Checkpoint)
	}
	if err == nil {
		err = scitt.InclusionProof{Index: f.Index, Size: c.Size, Path: f.Path}.Verify(leafOf([]byte(p.Record)), c)
	}
	if err == nil {
		err = checkSigned(f.Checkpoint, opts.SealKeys...)
	}
	switch {
	case errors.Is(err, scitt.ErrUnknownLogKey) && !opts.OnlySealKeys:
		result.Lack(verify.CheckInclusion, "", errors.New("the key of the seal was not given"), &receipt.Need{Input: "log-key"})
	case err != nil:
		result.Fail(verify.CheckInclusion, "", err)
	default:
		result.Inclusion = &scitt.Inclusion{Checkpoint: c, Index: f.Index}
		result.Pass(verify.CheckInclusion, fmt.Sprintf("record %d under the seal of size %d in the local log %s", f.Index, c.Size, c.Origin))
	}
}

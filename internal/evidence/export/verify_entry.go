package export

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

type chainName struct{ signer, id string }

// A checkedEntry has a statement and a row only if it is proven to be in the log.
type checkedEntry struct {
	*verify.Result
	file      string
	statement *scitt.Statement
	row       string
}

// An exhibit is an entry's files, with its log receipt verified.
type exhibit struct {
	*verify.Decoded
	data  []byte
	proof scitt.ProofFile
	in    scitt.Inclusion
	// lastPolicy is the index of the last policy in the log receipt's tree.
	lastPolicy uint64
	// claimed is the log's unsigned word. It can explain why an entry could not
	// be checked, but never makes one valid.
	claimed []api.ResolvedKey
}

func (c *checker) readExhibit(name string, index uint64) (x exhibit, err error) {
	if x.data, err = c.read(name + statementSuffix); err != nil {
		return x, err
	}
	s, err := scitt.ParseStatement(x.data)
	if err != nil {
		return x, err
	}
	logReceipt, err := logReceiptOf(s)
	if err != nil {
		return x, err
	}
	if x.in, err = c.opts.Trust.VerifyInclusion(s, s.LogReceipts[0]); err != nil {
		return x, err
	}
	if x.proof, err = parseFile(c.archive, name+proofSuffix, scitt.ParseProofFile); err != nil {
		return x, err
	}
	switch {
	case x.in.Index != index || x.proof.Index != index:
		return x, fmt.Errorf("it is filed as entry %d, but its log receipt is for %d and its proof for %d", index, x.in.Index, x.proof.Index)
	case !bytes.Equal(x.proof.Checkpoint, c.note):
		return x, errors.New("its proof is not under the bundle's checkpoint")
	case c.has(name + keysSuffix):
		x.claimed, err = parseFile(c.archive, name+keysSuffix, func(data []byte) (keys []api.ResolvedKey, err error) {
			err = json.Unmarshal(data, &keys, json.RejectUnknownMembers(true))
			return keys, err
		})
	}
	x.Decoded, _ = verify.Decode(s) // verify.Statement reports what is malformed
	x.lastPolicy = logReceipt.Policy
	return x, err
}

// checkEntry runs the one verifier, with the keys that the proven context adds.
func (c *checker) checkEntry(dir string, index uint64) checkedEntry {
	name := stem(dir, index)
	e := checkedEntry{file: name + statementSuffix, Result: &verify.Result{Verdict: receipt.Invalid}}
	x, err := c.readExhibit(name, index)
	if err != nil {
		e.Fail(verify.CheckInclusion, "", err)
		return e
	}
	keys := addedKeys{c.opts.Options, map[string][]identity.Key{}}
	var admitted *policy.Case
	var refusal error
	p := c.policyOf(x)
	if p != nil {
		admitted, refusal = p.Examine(x.Statement, c.sources(), x.in.Time)
	}
	if p != nil && refusal == nil {
		for _, signature := range admitted.Report.Signatures {
			keys.added[signature.Signer] = append(keys.added[signature.Signer], identity.Key{Public: signature.Key})
		}
	} else if s := x.Summary; s != nil && s.Chain != nil {
		for _, k := range c.handovers[chainName{s.Signer, s.Chain.ID}] {
			key, _ := identity.ParsePublicKey([]byte(k.Key)) // it was written from a key
			keys.added[s.Signer] = append(keys.added[s.Signer], identity.Key{Public: key})
		}
	}
	opts := c.opts
	if dir == contextDir { // what the user asks of fingerprints is asked of the entries
		opts.Limits, opts.ProbeDigest = nil, ""
	}
	opts.Keys, opts.Proof = keys, &x.proof
	opts.Limits = cmp.Or(opts.Limits, &fingerprint.Limits{MaxDecay: 1, MaxAge: math.MaxInt64, MaxAhead: math.MaxInt64})
	e.Result = verify.Statement(x.data, opts)
	x.excuseRotation(&e.Report, opts.Options)

	limits := fingerprint.DefaultLimits()
	switch {
	case strings.HasPrefix(e.Feed, scitt.ReservedPrefix):
	case p == nil:
		e.Skip(CheckPolicy, "the bundle lacks the policy that admitted it", nil)
	case refusal == nil:
		e.Pass(CheckPolicy, fmt.Sprintf("the policy at index %d admits it", p.index))
		limits = p.Limits(e.Feed)
	case e.Report.Verdict() == receipt.Valid:
		e.Fail(CheckPolicy, "", fmt.Errorf("the policy at index %d refuses it: %w", p.index, refusal))
	default:
		e.Skip(CheckPolicy, refusal.Error(), nil)
	}
	if f := e.Fingerprint; f != nil && limits.Check(f, x.in.Time) != nil {
		e.Warn("fingerprint_breach", "%v", limits.Check(f, x.in.Time))
	}
	e.Verdict, e.statement, e.row = e.Report.Verdict(), x.Statement, indexRow(x.Statement, x.Summary, x.in)
	return e
}

// policyOf returns the policy that was in force for an entry, or nil. The signed
// head says which, so an older and laxer one cannot be passed off for it.
func (c *checker) policyOf(x exhibit) *loggedPolicy {
	if strings.HasPrefix(x.Statement.Feed, scitt.ReservedPrefix) {
		return nil
	}
	p := c.policyAt[x.lastPolicy]
	for p != nil && p.index > x.in.Index {
		p = c.policies[p.replaces]
	}
	return p
}

// sources takes did:web keys from the verifier alone, and a chain's later keys
// from the rotations that were proven.
func (c *checker) sources() policy.Sources {
	return policy.Sources{Web: c.opts.Resolve, Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
		return policy.Listed(c.handovers[chainName{s.Signer, s.Chain.ID}])
	}}
}

// excuseRotation turns a failed signature into one that could not be checked, if
// the key of a rotation that the bundle does not prove would verify it.
func (x exhibit) excuseRotation(report *receipt.Report, opts receipt.Options) {
	failed := slices.IndexFunc(report.Checks, func(c receipt.Check) bool { return c.Name == receipt.CheckSignature && c.Result == receipt.Failed })
	claim := slices.IndexFunc(x.claimed, func(k api.ResolvedKey) bool { return k.Rotation != 0 })
	if failed < 0 || claim < 0 || x.Summary.Chain == nil {
		return
	}
	key, err := identity.ParsePublicKey([]byte(x.claimed[claim].Key))
	if err != nil {
		return
	}
	opts.ChainKey = key
	if again := x.VerifyPayload(opts); again.Check(receipt.CheckSignature).Result == receipt.Passed {
		var excused receipt.Report
		excused.Lack(receipt.CheckSignature, "", fmt.Errorf("its key is said to come from a rotation in entry %d, which the bundle does not prove", x.claimed[claim].Rotation), nil)
		report.Checks[failed] = excused.Checks[0]
	}
}

// addedKeys gives some identities more keys than the verifier knows of.
type addedKeys struct {
	known receipt.Options
	added map[string][]identity.Key
}

func (a addedKeys) Resolve(id string) ([]identity.Key, error) {
	keys, err := a.known.Resolve(id)
	if len(a.added[id]) == 0 {
		return keys, err
	}
	return slices.Concat(a.added[id], keys), nil
}

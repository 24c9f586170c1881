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

// A checkedEntry has a statement and a row only if it is proven to be in the log.
type checkedEntry struct {
	*verify.Result
	file      string
	statement *scitt.Statement
	row       string
}

// An exhibit is an entry's files, with its log receipt verified.
type exhibit struct {
	statement *scitt.Statement
	proof     scitt.ProofFile
	in        scitt.Inclusion
	// lastPolicy is the index of the last policy in the log receipt's tree.
	lastPolicy uint64
	// claimed is the log's unsigned word. It can explain why an entry could not
	// be checked, but never makes one valid.
	claimed []api.ResolvedKey
}

func (c *checker) readExhibit(name string, index uint64) (x exhibit, err error) {
	data, err := c.read(name + statementSuffix)
	if err != nil {
		return x, err
	}
	s, err := scitt.ParseStatement(data)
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
	x.statement, x.lastPolicy = s, logReceipt.Policy
	return x, err
}

// checkEntry runs the policy of an entry's day and then the one verifier, which
// takes over the signatures that the policy has checked.
func (c *checker) checkEntry(dir string, index uint64) checkedEntry {
	name := stem(dir, index)
	e := checkedEntry{file: name + statementSuffix, Result: new(verify.Result)}
	x, err := c.readExhibit(name, index)
	if err != nil {
		// Under a trusted checkpoint no key is newer, so only a kind can be unknown.
		if errors.Is(err, errors.ErrUnsupported) {
			e.Lack(verify.CheckInclusion, "", err, nil)
		} else {
			e.Fail(verify.CheckInclusion, "", err)
		}
		e.Verdict = e.Report.Verdict()
		return e
	}
	opts := c.opts
	if dir == contextDir { // what the user asks of the entries is not asked of their context
		opts.Limits, opts.ProbeDigest, opts.Content, opts.Input, opts.Output = nil, "", nil, nil, nil
	}
	opts.Proof = &x.proof
	opts.Limits = cmp.Or(opts.Limits, &fingerprint.Limits{MaxDecay: 1, MaxAge: math.MaxInt64, MaxAhead: math.MaxInt64})

	var admitted *policy.Case
	var refusal error
	p := c.policyOf(x)
	if p != nil && p.Policy != nil {
		opts.Rules = p.Rules()
		admitted, refusal = p.Examine(x.statement, c.sources(x), x.in.Time)
	}
	if admitted != nil && refusal == nil {
		opts.Keys = addedKeys{opts.Options, admitted.Report.Signatures}
		e.Result = admitted.Verify(opts, verify.Known{Checks: &admitted.Report, Inclusion: &x.in})
	} else {
		e.Result = c.verifyAlone(x, opts)
	}

	limits := fingerprint.DefaultLimits()
	named, proven := c.handovers.named(e.Receipt, x.claimed)
	switch {
	case strings.HasPrefix(e.Feed, scitt.ReservedPrefix):
	case p == nil:
		e.Skip(CheckPolicy, "the bundle lacks the policy that admitted it", nil)
	case p.Policy == nil:
		e.Lack(CheckPolicy, "", fmt.Errorf("the policy at index %d is of a later version; check it with a newer scitt-cli", p.index), nil)
	case refusal == nil:
		e.Pass(CheckPolicy, fmt.Sprintf("the policy at index %d admits it", p.index))
		limits = p.Limits(e.Feed)
	case e.Report.Verdict() != receipt.Valid:
		e.Skip(CheckPolicy, refusal.Error(), nil)
	case named.index != 0 && !proven:
		e.Lack(CheckPolicy, "", errUnproven(named), nil)
	default:
		e.Fail(CheckPolicy, "", fmt.Errorf("the policy at index %d refuses it: %w", p.index, refusal))
	}
	if e.Fingerprint != nil {
		if breach := limits.Check(e.Fingerprint, x.in.Time); breach != nil {
			e.Warn("fingerprint_breach", "%v", breach)
		}
	}
	e.Verdict, e.statement, e.row = e.Report.Verdict(), x.statement, indexRow(x.statement, e.Receipt, x.in)
	return e
}

// verifyAlone checks an entry that no policy in the bundle admits.
func (c *checker) verifyAlone(x exhibit, opts verify.Options) *verify.Result {
	d, _ := verify.Decode(x.statement) // Verify reports what is malformed
	under := func(chainKey *identity.PublicKey) (_ *verify.Result, signed bool) {
		opts.ChainKey = chainKey
		r := d.Verify(opts, verify.Known{Inclusion: &x.in})
		return r, r.Check(receipt.CheckSignature).Result == receipt.Passed
	}
	own, signed := under(nil)
	if signed {
		return own
	}
	for _, h := range c.handovers.candidates(d.Summary, x.claimed) {
		if rotated, signed := under(h.key); signed {
			return rotated
		}
	}
	// A rotation that the bundle does not prove can excuse a signature, but not pass it.
	if h, proven := c.handovers.named(d.Summary, x.claimed); h.index != 0 && !proven && own.Check(receipt.CheckSignature).Result == receipt.Failed {
		if excused, signed := under(h.key); signed {
			excused.Checks = slices.DeleteFunc(excused.Checks, func(c receipt.Check) bool { return c.Name == receipt.CheckSignature })
			excused.Signatures = own.Signatures
			excused.Lack(receipt.CheckSignature, "", errUnproven(h), nil)
			return excused
		}
	}
	return own
}

func errUnproven(h handover) error {
	return fmt.Errorf("its key is said to come from a rotation in entry %d, which the bundle does not prove", h.index)
}

// policyOf returns the policy that was in force for an entry, or nil. The signed
// head says which, so an older and laxer one cannot be passed off for it.
func (c *checker) policyOf(x exhibit) *loggedPolicy {
	if strings.HasPrefix(x.statement.Feed, scitt.ReservedPrefix) {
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
func (c *checker) sources(x exhibit) policy.Sources {
	return policy.Sources{Web: c.opts.Resolve, Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
		return func(yield func(api.ResolvedKey, error) bool) {
			for _, h := range c.handovers.candidates(&s, x.claimed) {
				if !yield(api.ResolvedKey{Identity: s.Signer, Key: h.key.DID(), Rotation: h.index}, nil) {
					return
				}
			}
		}
	}}
}

// addedKeys gives signers the keys that a policy knew them by. They are needed
// when the user's own inputs make the verifier check a receipt again.
type addedKeys struct {
	known receipt.Options
	added []receipt.Signature
}

func (a addedKeys) Resolve(id string) ([]identity.Key, error) {
	keys, err := a.known.Resolve(id)
	for _, signature := range a.added {
		if signature.Signer == id && !slices.ContainsFunc(keys, func(k identity.Key) bool { return k.Public.Equal(signature.Key) }) {
			keys, err = append([]identity.Key{{Public: signature.Key}}, keys...), nil
		}
	}
	return keys, err
}

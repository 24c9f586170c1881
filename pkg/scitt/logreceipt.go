package scitt

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
)

const (
	treeRFC9162      = 1
	treeCCF          = 2
	proofInclusion   = -1
	proofConsistency = -2
)

// maxProofs bounds the signature checks that one log receipt can cause.
const maxProofs = 64

// A Head is what a log signs for each batch of entries.
type Head struct {
	Checkpoint
	// Time is the registration time of the batch, in whole seconds.
	Time time.Time
	// Policy is the index of the last policy in the tree.
	Policy uint64
}

// A LogReceipt is a log's signature over a root, with a proof about that root.
// Nothing in it is verified yet.
type LogReceipt struct {
	*Message
	// Origin and Time are the iss and iat claims, which other logs may omit.
	Origin string
	Time   time.Time
	// Size and Policy are signed by scittd; in other logs' receipts they are 0.
	Size, Policy uint64
	// NotBefore and NotAfter are the nbf and exp claims, which scittd omits.
	NotBefore, NotAfter time.Time
	// Inclusion and Consistency are the first proof of each kind, if any.
	// [Trust] tries all that there are.
	Inclusion   *InclusionProof
	Consistency *ConsistencyProof

	// These are behind pointers so that a LogReceipt stays comparable.
	inclusions    *[]InclusionProof
	consistencies *[]ConsistencyProof
	// unknownProof is set if there is a proof of some other type.
	unknownProof error
}

// Sign returns a log receipt with no proof in it. One signature serves every
// proof about the head: see [LogReceipt.WithInclusion].
func (h Head) Sign(signer *identity.Signer) (*LogReceipt, error) {
	keyID := signer.Public().Thumbprint()
	m, err := signMessage(signer, signer.Public().Algorithm(), map[int64]any{
		labelKeyID:       keyID,
		labelClaims:      map[int64]any{claimIssuer: h.Origin, claimSubject: h.Origin, claimIssuedAt: h.Time.Unix()},
		labelTreeType:    treeRFC9162,
		labelTreeSize:    h.Size,
		labelPolicyIndex: h.Policy,
	}, h.Root[:])
	if err != nil {
		return nil, err
	}
	m.Payload = nil
	return ParseLogReceipt(m.encode([]byte(emptyMap)))
}

// Bare returns the log receipt with no proof in it.
func (r *LogReceipt) Bare() []byte { return r.encode([]byte(emptyMap)) }

// WithInclusion returns a log receipt for one entry of r's tree.
func (r *LogReceipt) WithInclusion(p InclusionProof) []byte {
	return r.withProof(proofInclusion, p.Size, p.Index, p.Path)
}

// WithConsistency returns a log receipt that r's tree extends an older one.
func (r *LogReceipt) WithConsistency(p ConsistencyProof) []byte {
	return r.withProof(proofConsistency, p.From, p.To, p.Path)
}

// withProof gives r the unprotected header {396: {kind: [<<[a, b, path]>>]}}.
func (r *LogReceipt) withProof(kind int64, a, b uint64, path []Hash) []byte {
	head := strictcbor.AppendHead
	proof := head(make([]byte, 0, 32+34*len(path)), strictcbor.Array, 3)
	proof = head(head(head(proof, strictcbor.Uint, a), strictcbor.Uint, b), strictcbor.Array, uint64(len(path)))
	for i := range path {
		proof = strictcbor.AppendBytes(proof, path[i][:])
	}
	header := head(head(make([]byte, 0, 16+len(proof)), strictcbor.Map, 1), strictcbor.Uint, labelProofs)
	header = head(head(head(header, strictcbor.Map, 1), strictcbor.NegativeInt, uint64(-1-kind)), strictcbor.Array, 1)
	return r.encode(strictcbor.AppendBytes(header, proof))
}

// IsLogReceipt reports whether m is meant to be a log receipt, of any log. A
// statement may name a type of tree too, but it has no proofs of its own.
func (m *Message) IsLogReceipt() bool {
	const draftTreeType, draftProofs = -111, -222
	protected, unprotected := fields{m: m.protected}, fields{m: m.unprotected}
	if !protected.has(labelTreeType) && !protected.has(draftTreeType) || unprotected.has(labelLogReceipts) {
		return false
	}
	return m.Payload == nil || unprotected.has(labelProofs) || unprotected.has(draftProofs)
}

// ParseLogReceipt decodes a log receipt for an RFC 9162 tree.
func ParseLogReceipt(data []byte) (*LogReceipt, error) {
	m, err := ParseMessage(data)
	if err != nil {
		return nil, fmt.Errorf("log receipt: %w", err)
	}
	protected, unprotected := fields{m.protected, &err}, fields{m.unprotected, &err}
	proofs := unprotected.nested(labelProofs, "proofs")
	if tree := protected.int(labelTreeType, "vds"); !protected.has(labelTreeType) {
		protected.fail(errors.New("it has no vds (label 395); the labels of early drafts are not accepted"))
	} else if tree != treeRFC9162 && err == nil {
		return nil, otherTree(tree, proofs)
	}
	protected.critical(labelAlgorithm, labelKeyID, labelClaims, labelTreeType, labelTreeSize, labelPolicyIndex)
	claims := protected.nested(labelClaims, "CWT claims")
	r := &LogReceipt{
		Message:   m,
		Origin:    claims.text(claimIssuer, "the iss claim"),
		Time:      claims.time(claimIssuedAt, "the iat claim"),
		NotBefore: claims.time(claimNotBefore, "the nbf claim"),
		NotAfter:  claims.time(claimExpires, "the exp claim"),
	}
	if protected.ours(labelTreeSize, strictcbor.Uint) && protected.ours(labelPolicyIndex, strictcbor.Uint) || protected.isCritical(labelTreeSize) {
		r.Size = field[uint64](protected, labelTreeSize, "tree size", strictcbor.Uint)
		r.Policy = field[uint64](protected, labelPolicyIndex, "policy index", strictcbor.Uint)
	}
	r.readProofs(proofs)
	if err != nil {
		return nil, fmt.Errorf("log receipt: %w", err)
	}
	return r, nil
}

// otherTree says why a log receipt for another type of tree was not verified.
func otherTree(tree int64, proofs fields) error {
	notMap := func(proof []byte) bool { return strictcbor.TypeOf(proof) != strictcbor.Map }
	if tree == treeCCF && slices.ContainsFunc(proofs.byteStrings(proofInclusion, "proof"), notMap) {
		return errors.New("log receipt: it claims the unsupported vds 2, but its proof is not a map, as that tree's are")
	}
	return unsupported.Errorf("log receipt: unsupported vds %d; only vds 1, RFC9162_SHA256, can be verified here, so use that log's own verifier", tree)
}

func (r *LogReceipt) readProofs(proofs fields) {
	var inclusions []InclusionProof
	var consistencies []ConsistencyProof
	eachProof(proofs, proofInclusion, func(size, index uint64, path []Hash) {
		inclusions = append(inclusions, InclusionProof{Index: index, Size: size, Path: path})
		r.Inclusion, r.inclusions = &inclusions[0], &inclusions
	})
	eachProof(proofs, proofConsistency, func(from, to uint64, path []Hash) {
		consistencies = append(consistencies, ConsistencyProof{From: from, To: to, Path: path})
		r.Consistency, r.consistencies = &consistencies[0], &consistencies
	})
	for kind := range proofs.m {
		if kind != int64(proofInclusion) && kind != int64(proofConsistency) {
			r.unknownProof = unsupported.Errorf("the log receipt has a proof of the unknown type %s; only inclusion (-1) and consistency (-2) can be verified", textfile.Quote(fmt.Sprint(kind)))
			break
		}
	}
}

func eachProof(proofs fields, kind int64, found func(a, b uint64, path []Hash)) {
	all := proofs.byteStrings(kind, "proof")
	if len(all) > maxProofs {
		proofs.fail(unsupported.Errorf("it has %d proofs of one type; the limit is %d", len(all), maxProofs))
		return
	}
	for _, encoded := range all {
		parts, err := strictcbor.Decode[[]cbor.RawMessage](encoded, strictcbor.Array)
		if err != nil || len(parts) != 3 {
			proofs.check(kind, "proof", errors.New("it must be an array of two numbers and a path"))
			return
		}
		proof := fields{labelMap{int64(0): parts[0], int64(1): parts[1], int64(2): parts[2]}, proofs.err}
		path := []Hash{}
		for _, h := range proof.byteStrings(2, "the proof's path") {
			if len(h) != len(Hash{}) {
				proofs.check(kind, "proof", fmt.Errorf("a hash has %d bytes, not 32", len(h)))
				return
			}
			path = append(path, Hash(h))
		}
		found(field[uint64](proof, 0, "the proof's size", strictcbor.Uint), field[uint64](proof, 1, "the proof's position", strictcbor.Uint), path)
	}
}

// checkTerms refuses a log receipt that is well signed, but not to be relied on.
func (r *LogReceipt) checkTerms(at time.Time) error {
	if at.Before(r.NotBefore) {
		return fmt.Errorf("the log receipt is not valid before %s", r.NotBefore.Format(time.RFC3339))
	}
	if !r.NotAfter.IsZero() && !at.Before(r.NotAfter) {
		return fmt.Errorf("the log receipt expired at %s; ask the log for a new one", r.NotAfter.Format(time.RFC3339))
	}
	return r.unknownProof
}

// checkRoot checks that key signed this root, of a tree of this size.
func (r *LogReceipt) checkRoot(key *identity.PublicKey, size uint64, root Hash) error {
	if r.Size != 0 && r.Size != size {
		return fmt.Errorf("the proof is for a tree of %d entries, but the log signed one of %d", size, r.Size)
	}
	if r.Payload != nil && !bytes.Equal(r.Payload, root[:]) {
		return errors.New("the proof does not lead to the root that the log signed")
	}
	attached := *r.Message
	attached.Payload = root[:]
	return attached.VerifySignature(key)
}

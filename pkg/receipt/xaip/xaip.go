// Package xaip makes, checks and scores XAIP receipts, each of which records
// one tool call and may be signed by the caller as well as by the agent.
//
// Both Ed25519 signatures cover the same payload: the RFC 8785 form of the
// members in [Claims]. Version 1 has all ten; a legacy receipt has no
// formatVersion. Every other member, toolMetadata included, is unsigned.
package xaip

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// Name is the name of this format.
const Name = "xaip"

// CheckCallerSignature is the name of the check of the caller's signature.
const CheckCallerSignature = "caller_signature"

var signedMembers = []string{
	"agentDid", "callerDid", "failureType", "formatVersion", "latencyMs",
	"resultHash", "success", "taskHash", "timestamp", "toolName",
}

// Format describes this format to a verifier.
func Format() receipt.Format {
	return receipt.Format{
		Name:     Name,
		Warnings: []string{"truncated_hash", "self_called"},
		Resembles: func(o receipt.Outline) bool {
			own := o.Count("agentDid", "taskHash")
			return own == 2 || own == 1 && o.Count("callerDid", "resultHash", "toolName", "failureType") >= 3
		},
		// The shortest legacy receipt has seven members.
		Lookalike: func(o receipt.Outline) bool { return o.Fewer(6, append([]string{"signature"}, signedMembers...)...) },
		Parse:     func(data []byte) (receipt.Receipt, error) { return Parse(data) },
	}
}

// Claims are the signed members. Hashes are made by [Hash] or [HashJSON].
type Claims struct {
	// FormatVersion is "1", or empty in a legacy receipt.
	FormatVersion string `json:"formatVersion,omitempty"`
	AgentDID      string `json:"agentDid"`
	CallerDID     string `json:"callerDid"`
	ToolName      string `json:"toolName"`
	TaskHash      string `json:"taskHash"`
	ResultHash    string `json:"resultHash"`
	Success       bool   `json:"success"`
	LatencyMS     int64  `json:"latencyMs"`
	// FailureType is empty on success, and otherwise timeout, validation,
	// error or a deployment's own word.
	FailureType string `json:"failureType"`
	// Timestamp is kept as written, since that is what is signed.
	Timestamp string `json:"timestamp"`
}

// A Receipt is a well-formed XAIP receipt.
type Receipt struct {
	claims          Claims
	time            time.Time
	body, metadata  jsontree.Value // the signed members, and toolMetadata
	payload         []byte
	signature       []byte
	callerSignature []byte // nil if the caller did not sign
	unsigned        []string
	parties         Parties
}

// Parse reads a receipt. It does not verify it.
func Parse(data []byte) (*Receipt, error) {
	v, err := jsontree.Parse(data)
	if err != nil {
		return nil, err
	}
	return read(v)
}

func read(v jsontree.Value) (*Receipt, error) {
	doc := jsontree.Read(v)
	signed := signedPart(v)
	r := &Receipt{
		signature:       readSignature(doc.Need("signature")),
		callerSignature: readSignature(doc.Maybe("callerSignature").OrAbsent()),
		body:            signed,
		metadata:        v.Get("toolMetadata"),
	}
	r.unsigned, _ = doc.Unknown(receipt.MaxUnsigned, append([]string{"signature", "callerSignature"}, signedMembers...)...)
	err := doc.Err()
	if err == nil {
		r.claims, r.time, err = readClaims(signed)
	}
	if err != nil {
		return nil, err
	}
	r.payload = signed.Canonical()
	switch {
	// Ed25519 is deterministic, so equal signatures betray one key under two names.
	case sameParty(r.claims.AgentDID, r.claims.CallerDID), bytes.Equal(r.signature, r.callerSignature):
		r.parties = SelfCalled
	case r.callerSignature == nil:
		r.parties = AgentOnly
	default:
		r.parties = CoSigned
	}
	if r.callerSignature != nil && r.claims.CallerDID == "" {
		doc.Need("callerSignature").Failf("is present, but callerDid names nobody")
		return nil, doc.Err()
	}
	return r, nil
}

// signedPart picks the signed members. Legacy emitters sign three of them as
// "" and then leave them out.
func signedPart(whole jsontree.Value) jsontree.Value {
	v := whole
	v.Members = make([]jsontree.Member, 0, len(signedMembers))
	for _, m := range whole.Members {
		if slices.Contains(signedMembers, m.Name) {
			v.Members = append(v.Members, m)
		}
	}
	if v.Get("formatVersion").Kind == jsontree.Absent {
		for _, name := range []string{"callerDid", "failureType", "resultHash"} {
			if kind := v.Get(name).Kind; kind == jsontree.Absent || kind == jsontree.Null {
				v = v.With(name, jsontree.Text(""))
			}
		}
	}
	return v
}

// The method-specific part is left open: emitters put tool names there as they are.
var didPattern = regexp.MustCompile(`^did:([a-z0-9]+):.`)

// Early emitters cut hashes to this many digits.
const shortHash = 16

func readClaims(signed jsontree.Value) (Claims, time.Time, error) {
	doc := jsontree.Read(signed)
	legacy := !doc.Maybe("formatVersion").Present()
	did := func(s string) bool { return didPattern.MatchString(s) }
	hash := func(s string) bool { return jsontree.IsHex(s, 64) || legacy && jsontree.IsHex(s, shortHash) }
	orLegacyEmpty := func(ok func(string) bool) func(string) bool {
		return func(s string) bool { return ok(s) || legacy && s == "" }
	}
	const aDID, aHash = "a DID", "64 lowercase hex digits"
	c := Claims{
		FormatVersion: doc.Maybe("formatVersion").OneOf("1"),
		AgentDID:      doc.Need("agentDid").Matching(did, aDID),
		CallerDID:     doc.Need("callerDid").Matching(orLegacyEmpty(did), aDID),
		ToolName:      doc.Need("toolName").NonEmpty(),
		TaskHash:      doc.Need("taskHash").Matching(hash, aHash),
		ResultHash:    doc.Need("resultHash").Matching(orLegacyEmpty(hash), aHash),
		Success:       doc.Need("success").Bool(),
		LatencyMS:     doc.Need("latencyMs").Int(0),
		FailureType:   doc.Need("failureType").Text(),
		Timestamp:     doc.Need("timestamp").Text(),
	}
	switch {
	case c.Success && c.FailureType != "":
		doc.Need("failureType").Failf("must be empty when success is true")
	case !c.Success && c.FailureType == "" && !legacy:
		doc.Need("failureType").Failf("is empty, but must be timeout, validation or error when success is false")
	}
	at := doc.Need("timestamp").Time()
	return c, at, doc.Err()
}

func readSignature(f jsontree.Field) []byte {
	text := f.Matching(func(s string) bool { return jsontree.IsHex(s, 128) }, "128 lowercase hex digits")
	if signature, err := hex.DecodeString(text); err == nil && text != "" {
		return signature
	}
	return nil
}

// party returns one name for all the spellings of a did:key or did:jwk.
func party(did string) string {
	if identity.HoldsKey(did) {
		if keys, err := identity.Keyring(nil).Resolve(did); err == nil {
			return keys[0].Public.DID()
		}
	}
	return did
}

func sameParty(a, b string) bool {
	return a == b || identity.HoldsKey(a) && identity.HoldsKey(b) && party(a) == party(b)
}

// Parties says who stands behind a receipt.
type Parties string

// The values of [Parties].
const (
	CoSigned   Parties = "co-signed"   // the agent, and a caller with another key
	AgentOnly  Parties = "agent-only"  // the caller did not sign
	SelfCalled Parties = "self-called" // the agent is its own caller, whether it signed once or twice
)

// Parties returns who the receipt claims has signed it.
func (r *Receipt) Parties() Parties { return r.parties }

// Claims returns the signed members.
func (r *Receipt) Claims() Claims { return r.claims }

// Summary implements [receipt.Receipt]. Adding a co-signature does not change
// the digest.
func (r *Receipt) Summary() receipt.Summary {
	status := receipt.StatusFailure
	if r.claims.Success {
		status = receipt.StatusSuccess
	}
	return receipt.Summary{
		Format:     Name,
		Digest:     Hash(r.payload),
		Signer:     r.claims.AgentDID,
		Principal:  r.claims.CallerDID,
		CoSigned:   r.parties == CoSigned,
		Action:     r.claims.ToolName,
		Status:     status,
		Failure:    r.claims.FailureType,
		Time:       r.time,
		LatencyMS:  r.claims.LatencyMS,
		InputHash:  r.claims.TaskHash,
		OutputHash: r.claims.ResultHash,
		Unsigned:   slices.Clone(r.unsigned),
	}
}

// Verify implements [receipt.Receipt]. The caller's signature is optional, but
// one that is present must verify. The detail of a [CheckCallerSignature] that
// passed or was not needed starts with the receipt's [Parties].
func (r *Receipt) Verify(opts receipt.Options) receipt.Report {
	var report receipt.Report
	agentKey, err := r.verifyAs(opts, r.claims.AgentDID, r.signature)
	report.Signed(receipt.CheckSignature, r.claims.AgentDID, agentKey, err)
	r.verifyCaller(&report, opts, agentKey)
	if len(r.claims.TaskHash) == shortHash || len(r.claims.ResultHash) == shortHash {
		report.Warn("truncated_hash", "a hash is cut to 64 bits, so its signer could find two values that fit it")
	}
	if err := r.body.Exact(); err != nil {
		report.Warn(receipt.WarnLooseNumber, "anyone could have changed a number: %v", err)
	}
	hashing := content.Hashing{Raw: true, JSON: preimage}
	content.Input(opts).Check(&report, r.claims.TaskHash, hashing)
	content.Output(opts).Check(&report, r.claims.ResultHash, hashing)
	return report
}

func (r *Receipt) verifyCaller(report *receipt.Report, opts receipt.Options, agentKey *identity.PublicKey) {
	const selfCalled = string(SelfCalled) + ": the agent is its own caller, so no second party vouches for the call"
	if r.callerSignature == nil {
		detail := string(AgentOnly) + ": the caller did not sign, so this is the agent's claim alone"
		if r.parties == SelfCalled {
			detail = selfCalled
		}
		report.Skip(CheckCallerSignature, detail, nil)
		return
	}
	callerKey, err := r.verifyAs(opts, r.claims.CallerDID, r.callerSignature)
	report.Signed(CheckCallerSignature, r.claims.CallerDID, callerKey, err)
	if err != nil {
		return
	}
	check := &report.Checks[len(report.Checks)-1]
	check.Detail = string(CoSigned) + " by " + r.claims.CallerDID
	if r.parties == SelfCalled || callerKey.Equal(agentKey) {
		check.Detail = selfCalled
		report.Warn("self_called", "both signatures are the agent's own")
	}
}

func (r *Receipt) verifyAs(opts receipt.Options, did string, signature []byte) (*identity.PublicKey, error) {
	keys, err := opts.Resolve(did)
	if err != nil {
		return nil, err
	}
	verifyOver := func(payload []byte) (*identity.PublicKey, error) {
		return identity.FirstVerifying(keys, func(k *identity.PublicKey) error { return k.Verify(identity.EdDSA, payload, signature) })
	}
	key, err := verifyOver(r.payload)
	if err != nil && r.metadata.Kind != jsontree.Absent {
		if signer, _ := verifyOver(r.body.With("toolMetadata", r.metadata).Canonical()); signer != nil {
			err = fmt.Errorf("%w: it also covers toolMetadata, which the format leaves unsigned; XAIP SDK 0.5.0 does that, so upgrade it or give it no toolMetadata", err)
		}
	}
	return key, err
}

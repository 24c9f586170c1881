package agentreceipt

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/receipt"
)

const (
	credentialsContext = "https://www.w3.org/ns/credentials/v2"
	contextPrefix      = "https://agentreceipts.ai/context/"
	earlyContext       = "https://attest.sh/v1"
	credentialType     = "VerifiableCredential"
	receiptType        = "AgentReceipt"
	earlyType          = "AIActionReceipt"
	receiptIDPrefix    = "urn:receipt:"
	actionIDPrefix     = "act_"
	proofType          = "Ed25519Signature2020"
	proofPurpose       = "assertionMethod"
)

// contexts gives the context that goes with each version.
var contexts = map[string]string{
	"0.1.0": "v1", "0.2.0": "v1", "0.2.1": "v1", "0.3.0": "v1", "0.4.0": "v1",
	"0.5.0": "v2", "0.6.0": "v3", "0.7.0": "v4",
}

var laterVersion = regexp.MustCompile(`^(0\.([7-9]|[1-9][0-9]+)|[1-9][0-9]*\.[0-9]+)\.[0-9]+$`)

// read applies the schema to a receipt with no nulls. What the SDKs sign by
// default is valid, other oddities are warnings, and a member is accepted in
// versions older than itself.
func (r *Receipt) read(v jsontree.Value) error {
	if version := v.Get("version").Text; contexts[version] == "" && laterVersion.MatchString(version) {
		return unsupported.Errorf("version is %s, but this program reads a version from 0.1.0 to 0.7.0; look for a newer one", textfile.Quote(version))
	}
	doc := jsontree.Read(v)
	r.known(doc, "@context", "id", "type", "version", "issuer", "issuanceDate", "credentialSubject", "proof")
	r.readKind(doc)
	r.summary.ID = r.id(doc.Need("id"), receiptIDPrefix)
	r.readIssuer(doc.Need("issuer"))
	doc.Need("issuanceDate").Time()
	r.readSubject(doc.Need("credentialSubject"))
	r.readProof(doc.Need("proof"))
	return doc.Err()
}

func (r *Receipt) readKind(doc jsontree.Field) {
	types := doc.Need("type")
	switch names := firstTexts(types); {
	case slices.Equal(names, []string{credentialType, earlyType}):
		r.warn(WarnNonstandardValue, "the type has its early name, %s", earlyType)
	case !slices.Equal(names, []string{credentialType, receiptType}):
		types.Failf("must be [%q, %q]", credentialType, receiptType)
	}
	version := doc.Need("version").Matching(func(s string) bool { return contexts[s] != "" }, "a version from 0.1.0 to 0.7.0")
	context, want := doc.Need("@context"), contextPrefix+contexts[version]
	switch urls := firstTexts(context); {
	case len(urls) < 2 || urls[0] != credentialsContext || urls[1] != want && urls[1] != earlyContext:
		context.Failf("must start with %s and %s in version %s", credentialsContext, want, version)
	case urls[1] == earlyContext:
		r.warn(WarnNonstandardValue, "the context has its early name, %s", earlyContext)
	}
}

func (r *Receipt) readIssuer(issuer jsontree.Field) {
	r.known(issuer, "id", "type", "name", "operator", "model", "session_id", "runtime")
	r.summary.Signer = issuer.Need("id").NonEmpty()
	r.summary.Session = issuer.Maybe("session_id").Text()
	maybeText(issuer, "type", "name", "model")
	maybeText(issuer.Maybe("runtime"), "agent_id", "agent_type") // open to any other member

	operator := issuer.Maybe("operator")
	r.known(operator, "id", "name")
	operator.Need("id").Text()
	operator.Need("name").Text()
}

func (r *Receipt) readProof(proof jsontree.Field) {
	r.known(proof, "type", "created", "verificationMethod", "proofPurpose", "proofValue")
	proof.Need("type").OneOf(proofType)
	proof.Need("created").Time()
	proof.Need("proofPurpose").OneOf(proofPurpose)
	r.method = proof.Need("verificationMethod").Text()
	value := proof.Need("proofValue")
	if r.signature = decodeMultibase(value.Text()); len(r.signature) != ed25519.SignatureSize {
		value.Failf("must be u and then 64 bytes in unpadded base64url")
	}
}

func (r *Receipt) warn(code, format string, args ...any) {
	r.warnings = append(r.warnings, receipt.Warning{Code: code, Detail: fmt.Sprintf(format, args...)})
}

// known warns, once, of an object's members other than those named.
func (r *Receipt) known(object jsontree.Field, names ...string) {
	switch first, count := object.Unknown(1, names...); count {
	case 0:
	case 1:
		r.warn(WarnUnknownMember, "the format does not define %s", textfile.Quote(object.PathOf(first[0])))
	default:
		r.warn(WarnUnknownMember, "the format does not define %s and %d more beside it", textfile.Quote(object.PathOf(first[0])), count-1)
	}
}

// id reads an ID that should be a prefix and a UUID.
func (r *Receipt) id(f jsontree.Field, prefix string) string {
	id := f.NonEmpty()
	if uuid, ok := strings.CutPrefix(id, prefix); f.Present() && (!ok || !isUUID(uuid)) {
		r.warn(WarnNonstandardValue, "the ID %s is not %s and a UUID", textfile.Quote(id), prefix)
	}
	return id
}

func isUUID(s string) bool {
	return slices.EqualFunc(strings.SplitN(s, "-", 5), []int{8, 4, 4, 4, 12}, jsontree.IsHex)
}

// optionalDigest reads a hash, and returns it without its prefix.
func optionalDigest(f jsontree.Field) string {
	return strings.TrimPrefix(f.Digest(hashPrefix), hashPrefix)
}

func maybeText(object jsontree.Field, names ...string) {
	for _, name := range names {
		object.Maybe(name).Text()
	}
}

// firstTexts checks an array of strings, and returns up to three.
func firstTexts(array jsontree.Field) []string {
	array.AllText()
	var first []string
	for _, item := range array.Value.Items[:min(len(array.Value.Items), 3)] {
		first = append(first, item.Text)
	}
	return first
}

func encodeMultibase(data []byte) string { return "u" + base64.RawURLEncoding.EncodeToString(data) }

// decodeMultibase returns nil unless s is the one spelling of its bytes.
func decodeMultibase(s string) []byte {
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(s, "u"))
	if err != nil || encodeMultibase(data) != s {
		return nil
	}
	return data
}

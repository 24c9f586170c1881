// Package lifecycle checks lifecycle_class annotations, by which a record
// declares why it is kept, until when, and whom it is about.
//
// An annotation is not a receipt and has no signature. Any JSON payload may
// carry one, among its own members or under "lifecycle_annotation".
package lifecycle

import (
	"errors"
	"iter"
	"regexp"
	"slices"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
)

const classMember, anchorMember, nestedMember = "lifecycle_class", "compliance_anchor", "lifecycle_annotation"

// An Annotation is what a record declares about its own retention.
type Annotation struct {
	// Classes holds one or more of identity, process, compliance and learned_context.
	Classes []string `json:"classes"`
	// RetainUntil is when the compliance anchor ends, or zero without one.
	// Until then the anchor overrides the classes in deciding on deletion.
	RetainUntil time.Time `json:"retain_until,omitzero"`
	// Basis and Jurisdiction name the rule behind RetainUntil.
	Basis        string `json:"basis,omitempty"`
	Jurisdiction string `json:"jurisdiction,omitempty"`
	// Subjects are the pseudonyms of the people whom the record is about.
	Subjects []string `json:"subjects,omitempty"`
	// Summarization is "prohibited" or "archive-only" on a sealed record.
	Summarization string `json:"summarization,omitempty"`
}

// Present reports whether a document is meant to carry an annotation, however
// broken it may be.
func Present(o receipt.Outline) bool {
	mentions := func(text string) bool { return o.Mentions(nestedMember, text) }
	isNull := mentions("null") && !slices.ContainsFunc([]string{`"`, "[", "{"}, mentions)
	return o.Count(classMember) > 0 || o.Count(nestedMember) > 0 && !isNull
}

// SignedIn reports whether the signature of an annotated receipt covers its
// classes and its retention date. If not, whoever passed it on may have set them.
func SignedIn(s *receipt.Summary) bool { return s.Signs(classMember, anchorMember, nestedMember) }

// Parse returns the annotation of a JSON payload. Its error names the member
// at fault. If the payload is annotated in both places, both must be valid,
// and the result has all their classes and subjects and the later anchor.
func Parse(data []byte) (*Annotation, error) {
	v, err := jsontree.Parse(data)
	if err != nil {
		return nil, err
	}
	var a Annotation
	doc := jsontree.Read(v)
	if doc.Maybe(classMember).Present() {
		a.read(doc)
	}
	if nested := doc.Maybe(nestedMember).OrAbsent(); nested.Present() {
		a.read(nested)
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	if len(a.Classes) == 0 {
		return nil, errors.New("the document has neither lifecycle_class nor lifecycle_annotation")
	}
	return &a, nil
}

func (a *Annotation) read(f jsontree.Field) {
	a.readClasses(f.Need(classMember))
	a.readAnchor(f.Maybe(anchorMember).OrAbsent())
	a.readSubjects(f.Maybe("subject_chain").OrAbsent())
	a.readSeal(f.Maybe("write_seal").OrAbsent())
}

func (a *Annotation) readClasses(f jsontree.Field) {
	items := slices.Values([]jsontree.Field{f})
	if f.Value.Kind == jsontree.Array {
		items = nonEmptyItems(f)
	}
	seen := make(map[string]bool)
	for item := range items {
		class := item.OneOf("identity", "process", "compliance", "learned_context")
		if seen[class] {
			item.Failf("repeats %q", class)
		}
		if item.Err() != nil {
			return
		}
		seen[class] = true
		if !slices.Contains(a.Classes, class) {
			a.Classes = append(a.Classes, class)
		}
	}
}

func (a *Annotation) readAnchor(f jsontree.Field) {
	f.Closed("basis", "retain_until", "jurisdiction")
	basis, until, jurisdiction := f.Need("basis").Text(), f.Need("retain_until").Time(), f.Maybe("jurisdiction").Text()
	if until.After(a.RetainUntil) {
		a.Basis, a.RetainUntil, a.Jurisdiction = basis, until, jurisdiction
	}
}

var subjectPattern = regexp.MustCompile(`^(sha256:[0-9a-f]{64}|[A-Za-z0-9_-]{8,})$`)

func (a *Annotation) readSubjects(f jsontree.Field) {
	f.Closed("subjects", "derived_at", "source_records", "downstream_processors")
	for item := range nonEmptyItems(f.Need("subjects")) {
		// The value stays out of the message: it may be the very name that a pseudonym should hide.
		if !subjectPattern.MatchString(item.Text()) {
			item.Failf("must be a pseudonym: sha256: and 64 lowercase hex digits, or 8 or more of A-Z a-z 0-9 _ -")
			return
		}
		a.Subjects = append(a.Subjects, item.Text())
	}
	slices.Sort(a.Subjects)
	a.Subjects = slices.Compact(a.Subjects)
	f.Need("derived_at").Time()
	f.Maybe("source_records").AllText()
	f.Maybe("downstream_processors").AllText()
}

func (a *Annotation) readSeal(f jsontree.Field) {
	f.Closed("sealed_at", "action_ref", "seal_basis", "summarization", "hash")
	f.Need("sealed_at").Time()
	f.Need("action_ref").Text()
	f.Need("seal_basis").Text()
	f.Maybe("hash").Digest("sha256:")
	if rule := f.Need("summarization").OneOf("prohibited", "archive-only"); rule != "" && a.Summarization != "prohibited" {
		a.Summarization = rule
	}
}

func nonEmptyItems(f jsontree.Field) iter.Seq[jsontree.Field] {
	if f.Is(jsontree.Array) && len(f.Value.Items) == 0 {
		f.Failf("is empty")
	}
	return f.Each()
}

package lifecycle

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
)

func Example() {
	payload := []byte(`{"action": "invoice.store", "lifecycle_annotation": {
		"lifecycle_class": "compliance",
		"compliance_anchor": {"basis": "tax law", "retain_until": "2036-01-01T00:00:00Z"}}}`)

	if Present(receipt.ReadOutline(payload)) {
		a, _ := Parse(payload)
		fmt.Println(a.Classes, a.RetainUntil.Year())
	}
	// Output: [compliance] 2036
}

const full = `{"lifecycle_class": ["identity", "process"], "other": 1,
	"compliance_anchor": {"basis": "tax law", "retain_until": "2036-01-01T00:00:00Z", "jurisdiction": "DE"},
	"subject_chain": {"subjects": ["user_0001"], "derived_at": "2026-01-01T00:00:00Z", "source_records": ["r1"], "downstream_processors": ["p1"]},
	"write_seal": {"sealed_at": "2026-02-01T00:00:00Z", "action_ref": "a1", "seal_basis": "audit", "summarization": "prohibited"}}`

func TestBothPlaces(t *testing.T) {
	want := &Annotation{[]string{"identity", "process"}, time.Date(2036, 1, 1, 0, 0, 0, 0, time.UTC), "tax law", "DE", []string{"user_0001"}, "prohibited"}
	weaker := `{"lifecycle_annotation": ` + strings.NewReplacer("2036", "2027", "prohibited", "archive-only").Replace(full) + "," + full[1:]
	for _, text := range []string{full, `{"lifecycle_annotation": ` + full + `}`, "\ufeff" + full, weaker} {
		if got, err := Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestEachRule(t *testing.T) {
	for _, c := range []struct{ from, to, fault string }{
		{`["identity", "process"]`, `"temporary"`, "lifecycle_class is"},
		{`["identity", "process"]`, `null`, "lifecycle_class is null"},
		{`["identity", "process"]`, `[]`, "lifecycle_class is empty"},
		{`"process"]`, `"identity"]`, "lifecycle_class[1] repeats"},
		{`"other": 1`, `"lifecycle_annotation": {}`, "lifecycle_annotation.lifecycle_class is missing"},
		{`"other": 1`, `"lifecycle_annotation": "process"`, "must be an object"},
		{`"other": 1`, `"lifecycle_class": "process"`, "duplicate key"},
		{`"basis": "tax law", `, ``, "basis is missing"},
		{`2036-01-01T00:00:00Z`, `2036-01-01`, "retain_until"},
		{`"jurisdiction"`, `"court"`, "compliance_anchor.court"},
		{`["user_0001"]`, `[]`, "subjects is empty"},
		{`user_0001`, `ann@example.com`, "subjects[0] must be a pseudonym"},
		{`user_0001`, `user_01`, "subjects[0]"},
		{`user_0001`, `user_0001\n`, "subjects[0]"},
		{`"derived_at": "2026-01-01T00:00:00Z", `, ``, "derived_at is missing"},
		{`["r1"]`, `[1]`, "source_records[0]"},
		{`["p1"]`, `"p1"`, "downstream_processors"},
		{`"source_records"`, `"sources"`, "subject_chain.sources"},
		{`2026-02-01T00:00:00Z`, `today`, "sealed_at"},
		{`"action_ref": "a1", `, ``, "action_ref is missing"},
		{`"seal_basis": "audit", `, ``, "seal_basis is missing"},
		{`prohibited`, `allowed`, "summarization"},
		{`"audit"`, `"audit", "hash": "sha256:00"`, "write_seal.hash"},
		{`"audit"`, `"audit", "note": ""`, "write_seal.note"},
	} {
		_, err := Parse([]byte(strings.Replace(full, c.from, c.to, 1)))
		testenv.WantError(t, err, c.fault)
	}
}

func TestPresent(t *testing.T) {
	for text, want := range map[string]bool{
		`{"lifecycle_class": 7}`:                          true,
		`{"lifecycle_annotation": {"subject_chain": null`: true,
		`{"lifecycle_annotation": {"write_seal": null}}`:  true,
		`{"lifecycle_annotation": "null"}`:                true,
		`{"lifecycle_annotation": null, "a": {}}`:         false,
		`{"note": {"lifecycle_class": "process"}}`:        false,
		`lifecycle_class`:                                 false,
	} {
		if got := Present(receipt.ReadOutline([]byte(text))); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestVectors(t *testing.T) {
	for name, valid := range map[string]bool{"demo-payload": true, "nested-annotation": true, "bad-lifecycle": false} {
		var statement struct {
			_                      struct{} `cbor:",toarray"`
			Protected, Unprotected cbor.RawMessage
			Payload, Signature     []byte
		}
		testenv.OK(t, cbor.Unmarshal(testenv.Vector(t, "receipts/behavioral-fingerprint/generated/statements/"+name+".cose"), &statement))
		if _, err := Parse(statement.Payload); (err == nil) != valid || !Present(receipt.ReadOutline(statement.Payload)) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(full))
	f.Add([]byte(`{"lifecycle_annotation": {"lifecycle_class": "process", "subject_chain": null}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse(data); err == nil && !Present(receipt.ReadOutline(data)) {
			t.Fatalf("%q has an annotation that Present misses", data)
		}
	})
}

package receipt_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// samples returns a well-formed receipt of each format, with most optional
// members. Their signatures are not all good.
func samples(t testing.TB) [][]byte {
	return bytes.Split(bytes.TrimSpace(testenv.File(t, "testdata/samples.jsonl")), []byte("\n"))
}

func tree(data []byte) jsontree.Value { return testenv.Must(jsontree.Parse(data)) }

// A field is one value of a document, at any depth.
type field struct {
	path  string
	value jsontree.Value
	// with returns the document with other JSON text there, or with "" without the field.
	with func(text string) []byte
}

func fields(data []byte) iter.Seq[field] {
	return func(yield func(field) bool) {
		eachField("", tree(data), func(v jsontree.Value) jsontree.Value { return v }, yield)
	}
}

func eachField(path string, v jsontree.Value, whole func(jsontree.Value) jsontree.Value, yield func(field) bool) bool {
	visit := func(name any, child jsontree.Value, replace func(jsontree.Value) jsontree.Value, without jsontree.Value) bool {
		path, within := fmt.Sprintf("%s/%v", path, name), func(c jsontree.Value) jsontree.Value { return whole(replace(c)) }
		return yield(field{path, child, func(text string) []byte {
			if text == "" {
				return whole(without).Compact()
			}
			return within(jsontree.Value{Kind: jsontree.Number, Text: text}).Compact() // a number is written as it is
		}}) && eachField(path, child, within, yield)
	}
	for _, m := range v.Members {
		if !visit(m.Name, m.Value, func(c jsontree.Value) jsontree.Value { return v.With(m.Name, c) }, v.Without(m.Name)) {
			return false
		}
	}
	for i, item := range v.Items {
		replace := func(c ...jsontree.Value) jsontree.Value {
			return jsontree.Value{Kind: jsontree.Array, Items: slices.Concat(v.Items[:i], c, v.Items[i+1:])}
		}
		if !visit(i, item, func(c jsontree.Value) jsontree.Value { return replace(c) }, replace()) {
			return false
		}
	}
	return true
}

// escaped spells every letter in the strings of compact JSON as \u00XX.
func escaped(text []byte) string {
	var b strings.Builder
	inString, afterBackslash := false, false
	for _, c := range text {
		if inString && !afterBackslash && c|0x20 >= 'a' && c|0x20 <= 'z' {
			fmt.Fprintf(&b, `\u%04x`, c)
			continue
		}
		b.WriteByte(c)
		inString, afterBackslash = inString != (c == '"' && !afterBackslash), c == '\\' && !afterBackslash
	}
	return b.String()
}

// variants is what released.txt was made from, so it must not change.
func variants(f field) []string {
	return []string{
		"", "null", "true", "0", "-0", "1", "2", "5.0", "1e3", "9007199254740991", "1234567890123456789", "0.10000000000000001",
		`""`, `"unknown"`, `"é\u0000😀"`, `"did:web:example.com"`, `"0123456789abcdef"`, `"2026-01-01t00:00:00.5z"`, `"2026-01-01T00:00:00"`,
		`"2026-01-01T00:00:00+24:00"`, `"9999-12-31T23:59:59-05:00"`, `"0000-01-01T00:00:00+05:60"`,
		"[]", `["x"]`, "{}", `{"extra":null,"tool_name":1}`, `[1,`, escaped(f.value.Compact()),
	}
}

// reading returns how a log takes a document, and all that it derives from it:
// '-' is refused, 'o' opaque, 'r' a receipt, and 'w' one with a warning.
func reading(data []byte) (kind byte, derived string) {
	if verify.FormatOf(data) == "" {
		return 'o', ""
	}
	result := verify.Receipt(data, verify.Options{})
	if result.Receipt == nil || result.Check(verify.CheckLifecycle).Result == receipt.Failed {
		return '-', ""
	}
	s := *result.Receipt
	derived, s.Time = s.Time.UTC().Format(time.RFC3339Nano), time.Time{}
	derived += string(testenv.Must(json.Marshal(s)))
	if l := result.Lifecycle; l != nil {
		derived += fmt.Sprint(l.Classes, l.Subjects, l.RetainUntil.Unix())
	}
	// No policy can refuse this warning, which is newer than the release.
	if slices.ContainsFunc(result.Warnings, func(w receipt.Warning) bool { return w.Code != "loose_number" }) {
		return 'w', derived
	}
	return 'r', derived
}

// An audit repeats the admission of old entries, and rebuilds their index keys.
// released.txt has a line for each field of each sample, written by the first
// release: its reading of each variant, and a hash of what it derived from them.
func TestWhatWasAdmittedIsReadAsBefore(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(string(testenv.File(t, "testdata/released.txt"))), "\n")
	stillRead := map[byte]string{'o': "o", 'r': "r", 'w': "rw", '-': "-orw"}
	for _, sample := range samples(t) {
		for f := range fields(sample) {
			path, before, hash := "", "", ""
			testenv.Must(fmt.Sscan(lines[0], &path, &before, &hash))
			lines = lines[1:]
			all := sha256.New()
			for i, text := range variants(f) {
				kind, derived := reading(f.with(text))
				if !strings.Contains(stillRead[before[i]], string(kind)) {
					t.Errorf("%s = %s: was %c, is %c", path, text, before[i], kind)
				}
				if before[i] != '-' {
					all.Write([]byte(derived))
				}
			}
			if got := fmt.Sprintf("%.8x", all.Sum(nil)); path != f.path || got != hash {
				t.Errorf("%s: some variant has another summary than it had", f.path)
			}
		}
	}
	if len(lines) > 0 {
		t.Errorf("%d lines were not tried", len(lines))
	}
}

func TestPoliciesCanStillNameEveryWarning(t *testing.T) {
	for code := range strings.FieldsSeq(`rfc8785_signature risk_below_floor unknown_action_type unknown_member nonstandard_value
		foreign_verification_method signed_nulls truncated_hash self_called pq_not_checked`) {
		if !slices.Contains(verify.Warnings(), code) {
			t.Errorf("%s is no longer known", code)
		}
	}
}

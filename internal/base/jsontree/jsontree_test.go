package jsontree

import (
	"bytes"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func TestEachFaultHasItsOwnError(t *testing.T) {
	for text, want := range map[string]string{
		``:                      "empty",
		`{"a":1,"a":2}`:         `duplicate key "a"`,
		`{"a":"\ud800"}`:        "surrogate",
		`{"a":1e400}`:           `"1e400" is out of range`,
		`{"a":[1,`:              "cut short",
		`{} {}`:                 "more text follows",
		"{\"a\":\"caf\xe9\"}":   "not valid UTF-8",
		strings.Repeat("[", 65): "more than 64 levels",
	} {
		_, err := Parse([]byte(text))
		testenv.WantError(t, err, want)
	}
	deepest := []byte(strings.Repeat("[", 64) + strings.Repeat("]", 64))
	if _, err := Parse(deepest); err != nil || Deeper(deepest, 64) || !Deeper(deepest, 63) {
		t.Errorf("64 levels: %v", err)
	}
}

func TestMinifyRemovesOnlyWhiteSpace(t *testing.T) {
	got := testenv.Must(Minify([]byte("\xef\xbb\xbf{\r\n\t\"b\": \"\\u003c é\",\r\n\t\"a\": 2.0\r\n}\r\n")))
	if want := `{"b":"\u003c é","a":2.0}`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCanonicalVectors(t *testing.T) {
	for _, path := range testenv.Vectors(t, "receipts/rfc8785/input/*.json") {
		v := testenv.Must(Parse(testenv.File(t, path)))
		want := testenv.Vector(t, "receipts/rfc8785/output/"+filepath.Base(path))
		if got := v.Canonical(); !bytes.Equal(got, want) {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
	for line := range strings.FieldsSeq(string(testenv.Vector(t, "receipts/rfc8785/es6-numbers-10k.txt"))) {
		bits, want, _ := strings.Cut(line, ",")
		n := math.Float64frombits(testenv.Must(strconv.ParseUint(bits, 16, 64)))
		v := testenv.Must(Parse([]byte(strconv.FormatFloat(n, 'e', 20, 64))))
		if got := v.Canonical(); string(got) != want {
			t.Errorf("%s: got %s, want %s", bits, got, want)
		}
	}
}

func TestFieldsNameTheFirstFault(t *testing.T) {
	v := testenv.Must(Parse([]byte(`{"a":{"n":1.5,"list":["x",2],"h":"00zz00"}}`)))
	for want, check := range map[string]func(a Field){
		"a.b is missing":             func(a Field) { a.Need("b").Need("c"); a.Need("d") },
		"a.n is \"1.5\"":             func(a Field) { a.Need("n").Int(0) },
		"a.list[1] is a number":      func(a Field) { a.Need("list").Items()[1].Text() },
		"64 lowercase hex":           func(a Field) { a.Need("h").Digest("") },
		`unknown member "a.list"`:    func(a Field) { a.Closed("n", "h") },
		"a.n is a number, but must ": func(a Field) { a.Need("n").Maybe("x") },
	} {
		doc := Read(v)
		check(doc.Need("a"))
		testenv.WantError(t, doc.Err(), want)
	}
	doc := Read(v)
	if doc.Maybe("z").Need("y").NonEmpty(); doc.Err() != nil {
		t.Errorf("inside an absent object: %v", doc.Err())
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"b":[1e3,null,true,"\u00e9"],"a":{}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := Parse(data)
		if err != nil {
			return
		}
		again, err := Parse(v.Compact())
		if err != nil || !bytes.Equal(again.Canonical(), v.Canonical()) {
			t.Fatalf("%q does not survive encoding: %v", data, err)
		}
	})
}

package receipt_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/verify"
)

func formats() []receipt.Format {
	return []receipt.Format{outcome.Format(), agentreceipt.Format(), xaip.Format(), sep2787.ReceiptFormat(), sep2787.AttestationFormat()}
}

// wantWritable checks that all that is said of a document survives JSON. Valid
// UTF-8 is also all that CSV and HTML ask for.
func wantWritable(t *testing.T, data []byte) (admitted bool) {
	result := verify.Receipt(data, verify.Options{})
	if result.Receipt == nil {
		return false
	}
	var again verify.Result
	text, err := json.Marshal(result)
	if err == nil {
		err = json.Unmarshal(text, &again)
	}
	if err != nil || !utf8.Valid(text) || !again.Receipt.Time.Equal(result.Receipt.Time) || again.Receipt.LatencyMS > jsontree.MaxInt {
		t.Errorf("%v for %s", err, data)
	}
	return true
}

func TestEverySummaryCanBeWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(15, 1))
	pick := func(words string) string { all := strings.Fields(words); return all[random.IntN(len(all))] }
	admitted := 0
	for _, sample := range samples(t) {
		for f := range fields(sample) {
			odd := []string{"9007199254740992", "-9223372036854775808", "18446744073709551615", "1e308", "NaN", "\"\xff\"", `"\ud800"`, `"\u0000\uffff\u2028<&\r"`}
			for range 3 + 60*strings.Count(f.value.Text, "T")*min(1, strings.Count(f.value.Text, ":")/2) {
				odd = append(odd, fmt.Sprintf(`"%sT%s%s"`, pick("0000-01-01 0001-01-01 2026-01-31 9999-12-31"),
					pick("00:00:00 23:59:59.9999999999 1:02:03,5"), pick("Z -00:00 +23:59 -23:59 +23:60 +24:00 -24:00 +24:60 -24:60")))
			}
			for _, text := range odd {
				if wantWritable(t, f.with(text)) {
					admitted++
				}
			}
		}
	}
	if admitted < 500 {
		t.Errorf("only %d variants were read", admitted)
	}
}

func FuzzSummary(f *testing.F) {
	for _, sample := range samples(f) {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		wantWritable(t, data)
		o := receipt.ReadOutline(data)
		for _, format := range formats() {
			if _, err := format.Parse(data); err == nil && format.Lookalike(o) {
				t.Errorf("a well-formed %s is a lookalike", format.Name)
			}
		}
	})
}

func TestWideDocumentsCostInProportion(t *testing.T) {
	const size = 64 << 10
	list := "[" + strings.Repeat(`"",`, size/3) + `""]`
	var members strings.Builder
	for i := 0; members.Len() < size; i++ {
		fmt.Fprintf(&members, `"%x":0,`, i)
	}
	for _, sample := range samples(t) {
		wide := [][]byte{slices.Concat([]byte("{"+members.String()), sample[1:]), slices.Concat([]byte("{"+strings.Repeat(`"":0,`, size/5)), sample[1:])}
		for f := range fields(sample) {
			switch {
			case f.value.Kind == jsontree.Array:
				wide = append(wide, f.with(list))
			case f.value.Kind == jsontree.Object:
				wide = append(wide, f.with("{"+members.String()+string(f.value.Compact()[1:])))
			case strings.HasSuffix(f.path, "/projection"):
				wide = append(wide, f.with(string(jsontree.Text(list).Compact())))
			}
		}
		for _, data := range wide {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			result := verify.Receipt(data, verify.Options{})
			runtime.ReadMemStats(&after)
			if ratio := int(after.TotalAlloc-before.TotalAlloc) / len(data); ratio > 150 {
				t.Errorf("%d bytes allocated for each of %.99s", ratio, data[max(0, bytes.Index(data, []byte(`"0":0`))-20, bytes.Index(data, []byte(`["",`))-20):])
			}
			if kept := len(testenv.Must(json.Marshal(result))); kept > 4<<10 {
				t.Errorf("the result for %.99s has %d bytes", data, kept)
			}
		}
	}
}
